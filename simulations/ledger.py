"""Finds how many commits a second the ledger can take, and how many captures share one as servers are added."""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from itertools import islice
from pathlib import Path

from bson import ObjectId

from epcis_repo.localdb.cluster import local_cluster
from epcis_repo.model.findings import Finding
from epcis_repo.settings import Settings
from epcis_repo.simulator.chain import SupplyChain
from epcis_repo.store.commit.encoding import CaptureEncoder, EncodedCapture
from epcis_repo.store.deployment import open_deployment
from epcis_repo.store.repository import Repository
from epcis_repo.store.schema import CAPTURES
from simulations.experiment import experiment, report

SERVERS = (1, 2, 4, 8, 16)
CLIENTS = 32  # of each server
_CAPTURES_A_COMMIT = 20  # so that the two measurements take about as long


@experiment(events=20_000, questions=False)
def main(events: int, out: Path) -> None:
    """Commit one event a capture to a shard of three members, from more and more servers."""
    headers = ["Servers", "Most commits a second", "With a ledger each", "Captures a second", "In commits", "A commit"]
    report(out, "ledger", headers, asyncio.run(_rows(events)))


async def _rows(events: int) -> list[list[str]]:
    rows, captures, commits = [], _captures(), events // _CAPTURES_A_COMMIT
    with tempfile.TemporaryDirectory() as folder:
        async with local_cluster(Path(folder), 0, shards=1, replicas=3) as cluster:
            for count in SERVERS:
                async with _servers(cluster.uri, [f"own{number}" for number in range(count)]) as servers:
                    apart = await _rate([partial(_empty_commit, each) for each in servers], commits)
                async with _servers(cluster.uri, [f"shared{count}"] * count) as servers:
                    shared = await _rate([partial(_empty_commit, each) for each in servers], commits)
                    figures = await _capturing(servers, list(islice(captures, events)))
                rows.append([str(count), f"{shared:,.0f}", f"{apart:,.0f}", *figures])
    return rows


@asynccontextmanager
async def _servers(uri: str, databases: list[str]) -> AsyncIterator[list[Repository]]:
    """A server here is its store, with its own connections. They are in one process, and nothing is parsed."""
    async with AsyncExitStack() as stack:
        opened = [await stack.enter_async_context(open_deployment(uri, Settings(database=name))) for name in databases]
        yield [await each.repository() for each in opened]


def _captures() -> Iterator[EncodedCapture]:
    for event in SupplyChain():
        encoder = CaptureEncoder()
        encoder.add([event], [Finding("")], 2**20)
        yield encoder.finish(None)


async def _empty_commit(server: Repository) -> None:
    """The two writes of the ledger that each commit makes."""
    ledger = server.session.ledger
    entry = await ledger.register(ObjectId(), 0, ledger.known.last)
    assert entry is not None
    await ledger.publish([entry.record_time])


async def _capturing(servers: Sequence[Repository], captures: list[EncodedCapture]) -> list[str]:
    count = len(captures)

    async def capture(server: Repository) -> None:
        await server.capture(captures.pop())

    rate = await _rate([partial(capture, each) for each in servers] * CLIENTS, count)
    commits = len(await servers[0].session.database[CAPTURES].distinct("recordTime"))
    return [f"{rate:,.0f}", f"{rate * commits / count:,.0f}", f"{count / commits:.1f}"]


async def _rate(clients: Sequence[Callable[[], Awaitable[None]]], total: int) -> float:
    """Each client does its step over and over, until they have done `total` between them."""
    left, start = iter(range(total)), time.perf_counter()

    async def keep_on(step: Callable[[], Awaitable[None]]) -> None:
        for _ in left:
            await step()

    await asyncio.gather(*map(keep_on, clients))
    return total / (time.perf_counter() - start)


if __name__ == "__main__":
    main()
