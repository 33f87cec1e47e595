"""A server's own mongod, on a Unix socket that only its user can open."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from epcis_repo.localdb.directories import (
    DATA,
    MONGOD_URI,
    announced,
    claimed,
    mongod_for,
    record_series,
    socket_path,
)
from epcis_repo.localdb.processes import MongoProcess


@dataclass(frozen=True)
class LocalMongod:
    """A mongod that is running in a data directory."""

    uri: str
    description: str
    process: MongoProcess


@asynccontextmanager
async def local_mongod(data_dir: Path, named: Path | None = None) -> AsyncIterator[LocalMongod]:
    async with AsyncExitStack() as stack:
        directory = stack.enter_context(claimed(data_dir))
        binary = await mongod_for(directory, named)
        socket = stack.enter_context(socket_path(directory, "mongod.sock"))
        (directory / DATA).mkdir(mode=0o700, exist_ok=True)
        process = MongoProcess(binary.path, directory, ["--dbpath", str(directory / DATA)], socket)
        stack.push_async_callback(process.stop)
        await process.start()
        record_series(directory, binary.series)
        stack.callback(asyncio.create_task(process.keep_running()).cancel)
        uri = f"mongodb://{quote(str(socket), safe='')}"
        stack.enter_context(announced(directory, MONGOD_URI, uri))
        yield LocalMongod(uri, f"MongoDB {binary.version} in {directory}", process)
