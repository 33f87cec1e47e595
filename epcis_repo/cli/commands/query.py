"""epcis-repo query"""

import asyncio
import json
import sys
from collections.abc import AsyncIterator
from contextlib import aclosing

import click

from epcis_repo.cli.client import Json, Server, open_client
from epcis_repo.cli.display import counted, print_table, printable, progress_bar, unless_json
from epcis_repo.cli.labels import Labels
from epcis_repo.cli.options import csv_option, json_option, parse_time_option, server_options
from epcis_repo.cli.typed_query import explain_emptiness, parameters_for, warn_of_slips
from epcis_repo.model.events.event import STANDARD_FIELDS, Shape

_TABLE_ROWS = 100
_PAGE_SIZE = 2000
_LISTS = [name for name, _, shape in STANDARD_FIELDS.values() if shape in (Shape.EPCS, Shape.QUANTITIES)]


@click.command()
@click.argument("parameters", metavar="[NAME=VALUE]...", nargs=-1)
@click.option("--read-point", "EQ_readPoint", metavar="ID", multiple=True, help="What happened at this place (Q1).")
@click.option("--epc", "MATCH_epc", metavar="EPC", multiple=True, help="What happened to this object (Q2) or lot.")
@click.option("--parent", "MATCH_parentID", metavar="EPC", multiple=True, help="What happened in this container (Q3).")
@click.option("--from", "GE_eventTime", metavar="TIME", multiple=True, help="At or after this time.")
@click.option("--to", "LT_eventTime", metavar="TIME", multiple=True, help="Before this time.")
@click.option(
    "--limit", type=click.IntRange(1), metavar="N", help=f"Most events: {_TABLE_ROWS} in a table, all as JSON."
)
@click.option("--explain", is_flag=True, help="Show how the database reads the first page, and not the events.")
@csv_option
@server_options
@json_option
def query(
    parameters: tuple[str, ...],
    limit: int | None,
    explain: bool,
    as_csv_text: bool,
    server: Server,
    as_json: bool,
    **named: tuple[str, ...],
) -> None:
    """Ask a repository for events. NAME is any query parameter, as in EQ_bizStep=shipping.

    The flags also take a barcode, a tag, a lot number or a name, and a plain date.
    """
    times = {"GE_eventTime": "--from", "LT_eventTime": "--to"}
    given = {name: texts for name, texts in named.items() if name not in times}
    pairs = [
        (name, "|".join(parse_time_option(each, flag).text for each in named[name] if each))
        for name, flag in times.items()
        if named[name]
    ]
    for parameter in parameters:
        name, equals, value = parameter.partition("=")
        if not equals and not name.startswith("EXISTS_"):
            raise click.UsageError(f"{parameter!r} is not NAME=VALUE. For an object, write --epc {parameter}.")
        pairs.append((name, value))
    if as_csv_text and limit and not explain:
        raise click.UsageError("A spreadsheet has all the events. For fewer, give orderBy= and eventCountLimit=.")
    pairs += parameters_for(server, given)
    if explain:
        asyncio.run(_print_plan(server, pairs, as_json))
        return
    if as_csv_text:
        asyncio.run(_print_csv(server, pairs))
        count = len(asyncio.run(_first_events(server, pairs, 1))) if pairs else 1
    elif as_json:
        count = asyncio.run(_print_json(server, pairs, limit))
    else:
        count = _print_table(server, pairs, limit or _TABLE_ROWS)
    if not count:
        explain_emptiness(server, given)
        warn_of_slips(pairs)


async def _print_plan(server: Server, pairs: list[tuple[str, str]], as_json: bool) -> None:
    async with open_client(server) as client:
        plan = await client.explain(pairs)
    with unless_json(plan, as_json):
        read = f"{counted(plan['keysRead'], 'index key')} and {counted(plan['documentsRead'], 'event')}"
        order = ", and sorts them in memory" if plan["sortedInMemory"] else ""
        click.echo(f"The first page reads {read} on {counted(plan['shardsAsked'], 'shard')}{order}.")
        click.echo(f"Indexes: {', '.join(plan['indexes']) or 'none'}.")
        if plan["scanned"]:
            click.echo(printable(f"No index serves {', '.join(plan['scanned'])}, so it scans."))


async def _print_csv(server: Server, pairs: list[tuple[str, str]]) -> None:
    async with open_client(server) as client:
        await client.spreadsheet(pairs, sys.stdout.buffer)


async def _events(server: Server, pairs: list[tuple[str, str]], limit: int | None) -> AsyncIterator[Json]:
    """Each event carries the prefixes of its page, so that it can be read alone."""
    if not any(name == "perPage" for name, _ in pairs):
        pairs = [*pairs, ("perPage", str(min(limit or _PAGE_SIZE, _PAGE_SIZE)))]
    count = 0
    async with open_client(server) as client, aclosing(client.pages(pairs)) as pages:
        async for page in pages:
            prefixes = {key: uri for part in page["@context"] if isinstance(part, dict) for key, uri in part.items()}
            for event in page["epcisBody"]["queryResults"]["resultsBody"]["eventList"]:
                yield _with_prefixes(event, prefixes)
                count += 1
                if count == limit:
                    return


def _with_prefixes(event: Json, prefixes: Json) -> Json:
    """An event's own context can be an object, a URL, or a list of both."""
    if not prefixes:
        return event
    own = event.get("@context", {})
    if isinstance(own, dict):
        return event | {"@context": prefixes | own}
    return event | {"@context": [prefixes, *(own if isinstance(own, list) else [own])]}


async def _print_json(server: Server, pairs: list[tuple[str, str]], limit: int | None) -> int:
    """An array with an event on each line. Returns their number."""
    output = sys.stdout
    count = 0
    with progress_bar() as progress:
        task = progress.add_task("", total=None, visible=not output.isatty())
        async for event in _events(server, pairs, limit):
            output.write(f"{',' if count else '['}\n{json.dumps(event)}")
            count += 1
            if count % 1000 == 0:
                progress.update(task, description=counted(count, "event"))
    click.echo("\n]" if count else "[]", output)
    return count


async def _first_events(server: Server, pairs: list[tuple[str, str]], count: int) -> list[Json]:
    with progress_bar() as progress:
        progress.add_task("Asking", total=None)
        return [event async for event in _events(server, pairs, count)]


def _print_table(server: Server, pairs: list[tuple[str, str]], limit: int) -> int:
    found = asyncio.run(_first_events(server, pairs, limit + 1))
    events = found[:limit]
    labels = Labels(server, (name for each in events for name in (_place(each), *_objects(each)[:1])))
    headers = "Time", "Type", "Action", "Step", "Place", "Parent", "Objects"
    print_table(headers, [_row(each, labels) for each in events])
    more = " There are more: raise --limit, or use --json." if len(found) > limit else ""
    click.echo(f"{counted(len(events), 'event')}.{more}")
    return len(events)


def _objects(event: Json) -> list[str]:
    return [entry if isinstance(entry, str) else entry["epcClass"] for key in _LISTS for entry in event.get(key, ())]


def _place(event: Json) -> str:
    return str((event.get("readPoint") or event.get("bizLocation") or {}).get("id", ""))


def _row(event: Json, labels: Labels) -> list[str]:
    first, *others = _objects(event) or [""]
    return [
        event["eventTime"],
        event["type"].removesuffix("Event") + (" (error declared)" if "errorDeclaration" in event else ""),
        event.get("action", ""),
        event.get("bizStep", ""),
        labels.place(_place(event)),
        event.get("parentID", ""),
        labels.goods(first) + (f" and {len(others):,} more" if others else ""),
    ]
