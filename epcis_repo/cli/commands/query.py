"""epcis-repo query"""

import asyncio
import json
import sys
from collections.abc import AsyncIterator
from contextlib import aclosing

import click

from epcis_repo.cli.client import Json, Server, open_client
from epcis_repo.cli.display import counted, print_table, printable, progress_bar, shown
from epcis_repo.cli.options import csv_option, json_option, parse_time_option, server_options
from epcis_repo.model.events import STANDARD_FIELDS, Shape

_TABLE_ROWS = 100
_PAGE_SIZE = 2000
_LISTS = [name for name, _, shape in STANDARD_FIELDS.values() if shape in (Shape.EPCS, Shape.QUANTITIES)]


@click.command()
@click.argument("parameters", metavar="[NAME=VALUE]...", nargs=-1)
@click.option("--read-point", "EQ_readPoint", metavar="ID", multiple=True, help="What happened at this place (Q1).")
@click.option("--epc", "MATCH_epc", metavar="EPC", multiple=True, help="What happened to this object (Q2).")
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
    """Ask a repository for events. NAME is any query parameter, as in EQ_bizStep=shipping."""
    for name, flag in (("GE_eventTime", "--from"), ("LT_eventTime", "--to")):
        named[name] = tuple(parse_time_option(each, flag).text for each in named[name] if each)
    pairs = [(name, "|".join(values)) for name, values in named.items() if values]
    for parameter in parameters:
        name, equals, value = parameter.partition("=")
        if not equals and not name.startswith("EXISTS_"):
            raise click.UsageError(f"{parameter!r} is not NAME=VALUE. For an object, write --epc {parameter}.")
        pairs.append((name, value))
    if explain:
        asyncio.run(_print_plan(server, pairs, as_json))
    elif as_csv_text:
        if limit:
            raise click.UsageError("A spreadsheet has all the events. For fewer, give orderBy= and eventCountLimit=.")
        asyncio.run(_print_csv(server, pairs))
    elif as_json:
        asyncio.run(_print_json(server, pairs, limit))
    else:
        asyncio.run(_print_table(server, pairs, limit or _TABLE_ROWS))


async def _print_plan(server: Server, pairs: list[tuple[str, str]], as_json: bool) -> None:
    async with open_client(server) as client:
        plan = await client.explain(pairs)
    with shown(plan, as_json) as for_people:
        if for_people:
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
                yield {**event, "@context": prefixes | event.get("@context", {})} if prefixes else event
                count += 1
                if count == limit:
                    return


async def _print_json(server: Server, pairs: list[tuple[str, str]], limit: int | None) -> None:
    """An array with an event on each line."""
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


async def _print_table(server: Server, pairs: list[tuple[str, str]], limit: int) -> None:
    with progress_bar() as progress:
        progress.add_task("Asking", total=None)
        rows = [_row(event) async for event in _events(server, pairs, limit + 1)]
    if rows:
        print_table(("Time", "Type", "Action", "Step", "Read point", "Parent", "Objects"), rows[:limit])
    more = " There are more: raise --limit, or use --json." if len(rows) > limit else ""
    click.echo(f"{counted(min(len(rows), limit), 'event')}.{more}")


def _row(event: Json) -> list[str]:
    objects = [entry if isinstance(entry, str) else entry["epcClass"] for key in _LISTS for entry in event.get(key, ())]
    return [
        event["eventTime"],
        event["type"].removesuffix("Event") + (" (error declared)" if "errorDeclaration" in event else ""),
        event.get("action", ""),
        event.get("bizStep", ""),
        event.get("readPoint", {}).get("id", ""),
        event.get("parentID", ""),
        "".join(objects[:1]) + (f" and {len(objects) - 1:,} more" if len(objects) > 1 else ""),
    ]
