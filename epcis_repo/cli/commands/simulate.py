"""epcis-repo simulate"""

import asyncio
from collections import Counter, deque
from collections.abc import Callable, Coroutine, Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

import click

from epcis_repo.cli.client import Client, Json, Server, open_client
from epcis_repo.cli.display import counted, print_json, progress_bar
from epcis_repo.cli.options import json_option, parse_time_option, server_options
from epcis_repo.formats.documents import capture_document
from epcis_repo.model.times import format_utc
from epcis_repo.simulator import readers
from epcis_repo.simulator.chain import START, SupplyChain
from epcis_repo.simulator.readers import TagRead

_IN_FLIGHT = 3
_Send = Callable[[Client, bytes], Coroutine[None, None, Json]]


@click.command()
@click.option(
    "--events",
    default=10_000,
    type=click.IntRange(1),
    metavar="N",
    show_default=True,
    help="Events to make; a simulated day has about 100,000.",
)
@click.option("--seed", default=1, metavar="N", show_default=True, help="The same seed gives the same events.")
@click.option("--start", default=format_utc(START), metavar="TIME", show_default=True, help="When the run begins.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    type=click.Choice(["excursion", "bad-lot"]),
    help="Plant an excursion or a bad-lot; give it twice for both.",
)
@click.option("--serials-in-order", is_flag=True, help="Number the items in order, and not at random.")
@click.option(
    "--per-document", default=1000, type=click.IntRange(1), metavar="N", show_default=True, help="Events in a document."
)
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="Write files into this folder, and send nothing."
)
@click.option("--reader", type=click.Choice(list(readers.WRITERS)), help="Play a dock door's reader of this format.")
@click.option("--source", metavar="NAME", help="With --reader: the source to send its reads to.")
@server_options
@json_option
def simulate(
    events: int,
    seed: int,
    start: str,
    faults: tuple[str, ...],
    serials_in_order: bool,
    per_document: int,
    out: Path | None,
    reader: str | None,
    source: str | None,
    server: Server,
    as_json: bool,
) -> None:
    """Simulate an automotive supply chain, and send its events to a repository or write them to files."""
    begin = parse_time_option(start, "--start").utc
    if not 1900 < begin.year < 9000:
        raise click.BadParameter("choose a year from 1901 to 8999", param_hint="--start")
    if reader or source:
        _play_a_reader(reader, readers.passes(seed, begin, events), out, source, server, as_json)
        return
    chain = SupplyChain(
        seed, begin, excursion="excursion" in faults, bad_lot="bad-lot" in faults, serials_in_order=serials_in_order
    )

    def documents() -> Iterator[bytes]:
        for batch in chain.batches(events, per_document):
            yield capture_document(batch, batch[-1].event_time.utc)
            progress.advance(task, len(batch))

    with progress_bar() as progress:
        task = progress.add_task("Simulating", total=events)
        totals = _write(documents(), out) if out else asyncio.run(_send(documents(), server, Client.capture))
    planted = {name: fault for name, fault in (("excursion", chain.excursion), ("badLot", chain.bad_lot)) if fault}
    if as_json:
        print_json({"events": events, **totals, **{name: asdict(fault) for name, fault in planted.items()}})
        return
    if out:
        click.echo(f"Wrote {counted(events, 'event')} to {counted(totals['files'], 'file')} in {out}.")
    else:
        click.echo(f"Sent {counted(events, 'event')} to {server.url}, of which {totals['stored']:,} were new.")
    for fault in planted.values():
        click.echo(fault)


def _play_a_reader(
    format: str | None, reads: Iterator[TagRead], out: Path | None, source: str | None, server: Server, as_json: bool
) -> None:
    if not format or bool(out) == bool(source):
        raise click.UsageError("Give --reader together with either --source or --out.")

    async def send(client: Client, body: bytes) -> Json:
        return await client.ask("POST", "sources", source or "", "reads", data=body)

    bodies = readers.bodies(format, reads)
    if out:
        totals = _write(bodies, out, "xml" if format == "ale" else "json")
        outcome = f"Wrote {counted(totals['files'], 'file')} in {out}."
    else:
        totals = asyncio.run(_send(bodies, server, send))
        outcome = f"Sent the reads to {server.url}, which stored {counted(totals['stored'], 'event')}."
    if as_json:
        print_json(totals)
    else:
        click.echo(outcome)


def _write(documents: Iterable[bytes], folder: Path, suffix: str = "xml") -> Counter[str]:
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.glob("events-*.*")):
        raise click.ClickException(f"{folder} already holds a run's files. Choose another folder, or remove them.")
    totals: Counter[str] = Counter()
    for document in documents:
        totals["files"] += 1
        (folder / f"events-{totals['files']:07}.{suffix}").write_bytes(document)
    return totals


async def _send(documents: Iterator[bytes], server: Server, send: _Send) -> Counter[str]:
    totals: Counter[str] = Counter()
    sending: deque[asyncio.Task[Json]] = deque()

    async def collect(leaving: int) -> None:
        while len(sending) > leaving:
            receipt = await sending.popleft()
            totals.update(stored=receipt["stored"], duplicates=receipt["duplicates"])

    async with open_client(server) as client:
        try:
            while document := await asyncio.to_thread(next, documents, b""):
                sending.append(asyncio.create_task(send(client, document)))
                await collect(_IN_FLIGHT - 1)
            await collect(0)
        finally:
            await asyncio.gather(*sending, return_exceptions=True)
    return totals
