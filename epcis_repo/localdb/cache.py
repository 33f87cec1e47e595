"""The user's cache of MongoDB builds from conda-forge, with one folder for each version.

A build is unpacked in a scratch folder, and gets its own name only when it is whole and on the disk.
"""

import asyncio
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock, Timeout
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

from epcis_repo.localdb import download
from epcis_repo.localdb.download import DownloadPlan, Failure
from epcis_repo.localdb.files import flush_tree
from epcis_repo.model.errors import SetupError
from epcis_repo.processes import Child

CHANNEL = "conda-forge"
WAYS_OUT = "Install MongoDB so that mongod is on PATH, name one with --mongod, or give `serve` a --mongo-uri."
_SILENCE_TIMEOUT_SECONDS = 300
_SCRATCH = "unfinished-"
_SSPL = "MongoDB's Server Side Public License (SSPL-1.0)"


def cache_dir() -> Path:
    return Path(os.environ.get("EPCIS_CACHE_DIR") or platformdirs.user_cache_dir("epcis-repo")).expanduser().absolute()


def cached(series: str) -> Path | None:
    """The folder of programs of the newest build of the series."""
    with suppress(OSError):
        builds = list(cache_dir().glob(download.folder_name(f"{series}.*/bin/mongod")))
        if builds:
            return max(builds, key=lambda path: list(map(int, re.findall(r"\d+", path.parents[1].name)))).parent
    return None


async def fetch(series: str, *, update: bool = False) -> Path:
    """The series' folder of programs. It uses the network only if the cache has none, or to `update` it."""
    if not update and (programs := cached(series)):
        return programs
    directory = cache_dir()
    try:
        async with _locked(directory):
            if update or not cached(series):
                for abandoned in directory.glob(f"{_SCRATCH}*"):
                    shutil.rmtree(abandoned, ignore_errors=True)
                with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=directory, ignore_cleanup_errors=True) as scratch:
                    await _add_newest(series, Path(scratch))
    except OSError as error:
        raise SetupError(
            f"Cannot fetch MongoDB into {directory}: {error.strerror}. Name another folder with EPCIS_CACHE_DIR."
        ) from None
    if (programs := cached(series)) is None:
        raise SetupError(f"The package of MongoDB {series} holds no mongod. {WAYS_OUT}")
    return programs


@asynccontextmanager
async def _locked(directory: Path) -> AsyncIterator[None]:
    directory.mkdir(parents=True, exist_ok=True)
    lock, has_said = FileLock(directory / "lock", blocking=False), False
    while not lock.is_locked:
        try:
            lock.acquire()
        except Timeout:
            if not has_said:
                _say(f"Waiting for another epcis-repo, which is fetching MongoDB into {directory}.")
            has_said = True
            await asyncio.sleep(0.2)
    try:
        yield
    finally:
        lock.release()


async def _add_newest(series: str, scratch: Path) -> None:
    channel = os.environ.get("EPCIS_CONDA_CHANNEL") or CHANNEL
    source = CHANNEL if channel == CHANNEL else "EPCIS_CONDA_CHANNEL"  # a mirror's address may hold a password
    _say(f"Looking for MongoDB {series} on {source}.")
    with Child(download.run, channel, series, scratch) as child:
        plan: DownloadPlan = await _next_message(child, series, source)
        target = scratch.parent / download.folder_name(plan.version)
        if (target / "bin/mongod").exists():
            return
        _say(
            f"Fetching MongoDB {plan.version} and {plan.libraries} libraries, {plan.download_bytes / 1e6:,.0f} MB, "
            f"into {target}. This happens once. Its licence is {_SSPL if plan.licence == 'SSPL-1.0' else plan.licence}."
        )
        with _progress(plan.download_bytes) as show:
            while (received := await _next_message(child, series, source)) is not None:
                show(received)
    await asyncio.to_thread(flush_tree, scratch / download.PREFIX)
    shutil.rmtree(target, ignore_errors=True)  # what a cleaner of caches has left of it
    (scratch / download.PREFIX).rename(target)


async def _next_message(child: Child, series: str, source: str) -> Any:
    """Raises SetupError if the download has failed."""
    try:
        async with asyncio.timeout(_SILENCE_TIMEOUT_SECONDS):
            message = await child.receive()
    except TimeoutError:
        message = Failure(f"nothing came for {_SILENCE_TIMEOUT_SECONDS} s", has_no_build=False)
    except EOFError:
        message = Failure("the download was stopped", has_no_build=False)
    if isinstance(message, Failure):
        raise _explained(message, series, source)
    return message


def _explained(failure: Failure, series: str, source: str) -> SetupError:
    if failure.has_no_build:
        machine = f"{platform.system()} on {platform.machine()}"
        return SetupError(f"{source} has no MongoDB {series} for this machine, {machine} ({failure.cause}). {WAYS_OUT}")
    return SetupError(
        f"MongoDB {series} could not be fetched from {source}: {failure.cause}. Try again with a network, or name a "
        f"mirror with EPCIS_CONDA_CHANNEL. To do without: {WAYS_OUT[0].lower()}{WAYS_OUT[1:]}"
    )


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and elsewhere a line for each quarter. Yields the function that takes the bytes so far."""
    console, quarters = Console(stderr=True), 0
    columns = BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()

    def show(received: int) -> None:
        nonlocal quarters
        bar.update(task, completed=received)
        if not console.is_terminal and received * 4 // max(total, 1) > quarters:
            quarters = received * 4 // max(total, 1)
            _say(f"  {received / 1e6:,.0f} of {total / 1e6:,.0f} MB")

    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total)
        yield show


def _say(sentence: str) -> None:
    print(sentence, file=sys.stderr, flush=True)
