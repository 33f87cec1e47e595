"""Opens a data directory of either kind: one mongod's, or a test cluster's."""

from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path

from epcis_repo.localdb.cluster import LocalCluster, local_cluster
from epcis_repo.localdb.directories import MONGOD_URI, MONGOS_URI, address_in, holds_cluster, holds_mongod
from epcis_repo.localdb.standalone import LocalMongod, local_mongod


def holds_only_a_cluster(data_dir: Path) -> bool:
    return holds_cluster(data_dir) and not holds_mongod(data_dir)


def running_uri(data_dir: Path) -> str | None:
    return address_in(data_dir, MONGOD_URI) or address_in(data_dir, MONGOS_URI)


@asynccontextmanager
async def database_in(data_dir: Path, named: Path | None = None) -> AsyncIterator[str]:
    """The URI of the MongoDB that is running in the directory, or else of one that runs for the block."""
    if uri := running_uri(data_dir):
        yield uri
    elif holds_only_a_cluster(data_dir):
        async with local_cluster(data_dir, 0, named=named) as cluster:
            yield cluster.uri
    else:
        async with local_mongod(data_dir, named) as mongod:
            yield mongod.uri


def databases_in(
    data_dir: Path, named: Path | None
) -> Iterator[AbstractAsyncContextManager[LocalMongod | LocalCluster]]:
    """Seldom two, but a directory that was given to both `serve` and `cluster up` holds both."""
    if holds_mongod(data_dir):
        yield local_mongod(data_dir, named)
    if holds_cluster(data_dir):
        yield local_cluster(data_dir, 0, named=named)
