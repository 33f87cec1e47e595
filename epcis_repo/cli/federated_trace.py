"""A trace across repositories: the Discovery Service gives the outline, and each repository its own events."""

import asyncio
import json
from collections.abc import Mapping

from yarl import URL

from epcis_repo.cli.client import Json, RefusedError, Server, open_client
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.times import Nanos, format_nanoseconds, nanoseconds, parse_instant

_REPOSITORY_TIMEOUT_SECONDS = 30  # for one repository


async def trace_across(discovery: str, keys: Mapping[str, str], epc: str, span: Json) -> Json:
    """`keys` are by address. A step whose repository gives nothing stays in the trace, marked as a gap."""

    def server(url: str) -> Server:
        return Server(url, next((key for address, key in keys.items() if key and _same(address, url)), None))

    async with open_client(server(discovery)) as client:
        outline = await client.ask("GET", "discovery", "epcs", epc, **span)
    parts = [[step for step in outline["steps"] if step["repository"] == url] for url in outline["repositories"]]
    filled = await asyncio.gather(*(_fill(server(part[0]["repository"]), epc, part) for part in parts))
    steps = sorted((step for part in filled for step in part), key=_time)
    gaps = dict.fromkeys(f"A gap at {step['repository']}: {step['gap']}" for step in steps if "gap" in step)
    return outline | {"steps": steps, "warnings": [*outline["warnings"], *gaps]}


def _same(first: str, second: str) -> bool:
    try:
        urls = [URL(each if "://" in each else f"http://{each}") for each in (first, second)]
        return len({(url.scheme, url.host, url.port, url.path.rstrip("/")) for url in urls}) == 1
    except ValueError:
        return False


def _time(step: Json) -> Nanos:
    return nanoseconds(parse_instant((step.get("event") or step)["eventTime"].upper()))


async def _fill(server: Server, epc: str, outline: list[Json]) -> list[Json]:
    """Asks for the own events of the object and of each container, at the times that the outline has for it."""
    found: dict[str, Json] = {}
    cause = "It did not give these events."
    try:
        async with open_client(server) as client, asyncio.timeout(_REPOSITORY_TIMEOUT_SECONDS):
            for via in sorted({tuple(step["via"]) for step in outline}, key=len):
                times = {_time(step) for step in outline if tuple(step["via"]) == via}
                span = {"from": format_nanoseconds(min(times)), "to": format_nanoseconds(Nanos(max(times) + 1))}
                for step in (await client.ask("GET", "epcs", via[-1] if via else epc, "trace", **span))["steps"]:
                    if not step["via"] and _time(step) in times:
                        found.setdefault(json.dumps(step["event"]), step | {"via": list(via), "repository": server.url})
    except (EpcisError, TimeoutError, KeyError, TypeError, ValueError) as error:
        cause = str(error) if isinstance(error, RefusedError) else "It did not answer as a repository does, or in time."
    given = {_time(step) for step in found.values()}
    return [*found.values(), *(step | {"gap": cause} for step in outline if _time(step) not in given)]
