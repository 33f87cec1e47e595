"""A server's own mongod, on a Unix socket that only its user can open."""

import asyncio
import re
import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from epcis_repo.localdb.directories import claimed, is_claimed, mongod_for, record_series
from epcis_repo.localdb.processes import MongoProcess

# A socket's path is limited to about 100 bytes, and mongod would split it at a comma.
_FIT_FOR_A_SOCKET = re.compile(r"[\w/.-]{1,100}", re.ASCII)

_ADDRESS = "mongod.uri"


@dataclass(frozen=True)
class LocalMongod:
    uri: str
    description: str
    process: MongoProcess


@asynccontextmanager
async def local_mongod(data_dir: Path, named: Path | None = None) -> AsyncIterator[LocalMongod]:
    async with AsyncExitStack() as stack:
        directory = stack.enter_context(claimed(data_dir))
        binary = mongod_for(directory, named)
        socket = directory / "mongod.sock"
        if not _FIT_FOR_A_SOCKET.fullmatch(str(socket)):
            socket = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="epcis-", dir="/tmp")), socket.name)
        (directory / "db").mkdir(mode=0o700, exist_ok=True)
        process = MongoProcess(binary.path, directory, ["--dbpath", str(directory / "db")], socket)
        stack.push_async_callback(process.stop)
        await process.start()
        record_series(directory, binary)
        stack.callback(asyncio.create_task(process.keep_running()).cancel)
        uri = f"mongodb://{quote(str(socket), safe='')}"
        (directory / _ADDRESS).write_text(uri)
        stack.callback((directory / _ADDRESS).unlink, missing_ok=True)
        yield LocalMongod(uri, f"MongoDB {binary.version} in {directory}", process)


@asynccontextmanager
async def mongod_of(data_dir: Path, named: Path | None = None) -> AsyncIterator[str]:
    """The URI of the mongod that a server is running in the directory, or else of one that runs for the block."""
    record = data_dir.expanduser() / _ADDRESS
    if record.exists() and is_claimed(record.parent):
        yield record.read_text()
    else:
        async with local_mongod(data_dir, named) as mongod:
            yield mongod.uri
