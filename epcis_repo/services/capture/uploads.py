"""Holds an upload: a small one in memory, a large one in a file that a worker process can open."""

import asyncio
import shutil
import tempfile
from collections.abc import AsyncIterable, AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from epcis_repo.formats.decoding import too_large
from epcis_repo.model.errors import RequestTimeoutError, UnavailableError
from epcis_repo.settings import MIB

IN_MEMORY_BYTES = 4 * MIB
_PREFIX = "epcis-repo-uploads-"


@contextmanager
def spool_directory() -> Iterator[Path]:
    """A private folder, locked while its server lives. Those that killed servers left are removed."""
    for mark in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*/locked"):
        with suppress(OSError), FileLock(mark.with_name("lock"), blocking=False):
            shutil.rmtree(mark.parent, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as name, FileLock(Path(name, "lock")):
        Path(name, "locked").touch()
        yield Path(name)


@asynccontextmanager
async def received(chunks: AsyncIterable[bytes], directory: Path, max_bytes: int) -> AsyncIterator[bytes | Path]:
    """The body, or the path of a file that holds it, in a folder of its own that lasts as long as the block."""
    with ExitStack() as stack:
        held: list[bytes] = []
        size = 0
        path = None
        async for chunk in chunks:
            size += len(chunk)
            if size > max_bytes:
                raise too_large(max_bytes)
            held.append(chunk)
            if size > IN_MEMORY_BYTES:
                with disk_errors():
                    directory.mkdir(mode=0o700, exist_ok=True)  # a cleaner of temporary files may have taken it
                    path = path or Path(stack.enter_context(tempfile.TemporaryDirectory(dir=directory)), "document")
                    with path.open("ab") as file:
                        file.writelines(held)
                held.clear()
        yield path or b"".join(held)


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnavailableError(
            f"The server cannot keep the upload in its temporary folder: {error.strerror}."
        ) from None


async def without_stalls(body: AsyncIterable[bytes], seconds: int) -> AsyncIterator[bytes]:
    """Each kilobyte earns a further second of waiting, up to `seconds`, so a trickle runs out of time too."""
    chunks, clock, credit = aiter(body), asyncio.get_running_loop().time, float(seconds)
    while True:
        start = clock()
        try:
            async with asyncio.timeout(credit):
                chunk = await anext(chunks, None)
        except TimeoutError:
            raise RequestTimeoutError(f"The upload paused for {seconds} s, or came at under 1 kB a second.") from None
        if chunk is None:
            return
        credit = min(credit - (clock() - start) + len(chunk) / 1000, seconds)
        yield chunk
