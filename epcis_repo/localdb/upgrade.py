"""Takes a data directory to the default MongoDB series, one series at a time.

MongoDB cannot undo a step, so the steps are taken on a copy, and a kill leaves the directory as it was. Then the copy
takes the old files' place, by renames that the next run finishes if need be. The old files stay until the caller has
checked the new.
"""

import asyncio
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pymongo import AsyncMongoClient
from pymongo.errors import PyMongoError

from epcis_repo.localdb.binaries import DEFAULT_SERIES, SUPPORTED_SERIES, Binary, find_mongod, find_mongos, named_mongod
from epcis_repo.localdb.cluster import JOINED
from epcis_repo.localdb.directories import (
    DATA,
    MEMBERS,
    SERIES,
    SWAPPING,
    UNTOUCHED,
    can_be_upgraded,
    claimed,
    holds_cluster,
    record_series,
    series_of,
)
from epcis_repo.localdb.files import flush, flush_tree
from epcis_repo.localdb.opening import databases_in
from epcis_repo.localdb.processes import stop_leftover
from epcis_repo.model.errors import SetupError

OLD_COPY = "before-upgrade"  # a data directory in its own right
_WORK = ".upgrade-in-progress"
_SPARE_BYTES = 500 * 10**6  # for each mongod's new journal files

Say = Callable[[str], object]


async def upgrade(data_dir: Path, named: Sequence[Path], say: Say) -> None:
    """Leaves the old files in OLD_COPY. It does nothing to a directory that is on the default series, or a later."""
    with claimed(data_dir, "Stop that one first.") as directory:
        for pattern in ("*.pid", "*/*.pid", f"{_WORK}/*/*.pid"):
            for pid_file in directory.glob(pattern):
                await stop_leftover(pid_file)
        series = series_of(directory)
        if series and can_be_upgraded(series):
            steps = SUPPORTED_SERIES[SUPPORTED_SERIES.index(series) : SUPPORTED_SERIES.index(DEFAULT_SERIES) + 1]
            _check_layout(directory)
            await _upgrade_a_copy(directory, await _binaries(directory, steps, named), say)
            (directory / OLD_COPY).mkdir(mode=0o700, exist_ok=True)
            (directory / OLD_COPY / UNTOUCHED).touch()
            record_series(directory / OLD_COPY, series)
            record_series(directory, SWAPPING)
        if series_of(directory) == SWAPPING:
            say("Putting the upgraded copy in place.")
            _swap(directory)
            record_series(directory, DEFAULT_SERIES)
        shutil.rmtree(directory / _WORK, ignore_errors=True)


def has_old_copy(directory: Path) -> bool:
    """Whether an upgrade's old files are there, with nothing added, and have not been opened since."""
    old = directory / OLD_COPY
    ours = {MEMBERS, JOINED, SERIES, UNTOUCHED, "lock", *(folder.parts[0] for folder in _data_folders(old))}
    return (old / UNTOUCHED).exists() and {path.name for path in old.iterdir()} <= ours


def delete_old_copy(directory: Path) -> None:
    """It first loses its name, so that what a kill leaves of it does not pass for a whole copy."""
    with claimed(directory) as directory:
        if has_old_copy(directory):
            shutil.rmtree((directory / OLD_COPY).rename(directory / _WORK))


def mongod_of_series(named: Sequence[Path], series: str | None) -> Path | None:
    return next((path for path in named if named_mongod(path).series == series), None)


def _check_layout(directory: Path) -> None:
    old = directory / OLD_COPY
    if old.exists() and {path.name for path in old.iterdir()} - {UNTOUCHED, SERIES, f".{SERIES}"}:
        raise SetupError(f"{old} is where the old files will be kept, and it is not empty. Move it away.")
    for folder in (directory / each for each in _data_folders(directory)):
        if folder.resolve() != folder or folder.stat().st_dev != directory.stat().st_dev:
            raise SetupError(
                f"{folder} is a link, or is on another disk, so its upgraded copy could not take its place. Move "
                f"the whole of {directory} to that disk instead, with {folder.name} as a plain folder in it."
            )


async def _binaries(directory: Path, steps: Sequence[str], named: Sequence[Path]) -> dict[str, Binary]:
    """All are fetched before any work is done."""
    binaries = {series: await find_mongod(mongod_of_series(named, series), series) for series in steps}
    if holds_cluster(directory):
        for binary in binaries.values():
            await find_mongos(binary)
    return binaries


async def _upgrade_a_copy(directory: Path, binaries: Mapping[str, Binary], say: Say) -> None:
    """The first step is on the data's own series, since only that can recover from a crash."""
    work = directory / _WORK
    shutil.rmtree(work, ignore_errors=True)
    try:
        await asyncio.to_thread(_copy, directory, work, say)
        for series, binary in binaries.items():
            say(f"Opening the copy with MongoDB {binary.version}.")
            record_series(work, series)
            for database in databases_in(work, binary.path):
                async with database as running:
                    await _set_compatibility(running.uri, series)
    except SetupError as error:
        raise SetupError(f"{error} The upgrade was tried on a copy, so {directory} is as it was.") from error


def _data_folders(directory: Path) -> list[Path]:
    """Each mongod's, relative to the directory."""
    folders = [*directory.glob(DATA), *directory.glob(f"*-[0-9]/{DATA}")]
    return sorted(folder.relative_to(directory) for folder in folders)


def _copy(directory: Path, work: Path, say: Say) -> None:
    folders = _data_folders(directory)
    size = sum(path.stat().st_size for folder in folders for path in (directory / folder).rglob("*") if path.is_file())
    needed, free = size + len(folders) * _SPARE_BYTES, shutil.disk_usage(directory).free
    if free < needed:
        raise SetupError(f"An upgrade needs {needed / 1e6:,.0f} MB free for a copy, and {free / 1e6:,.0f} MB are.")
    say(f"Copying {size / 1e6:,.0f} MB to {work}.")
    work.mkdir(mode=0o700)
    for folder in folders:
        shutil.copytree(directory / folder, work / folder)
    _copy_records(directory, work)
    flush_tree(work)


def _copy_records(source: Path, target: Path) -> None:
    for name in (MEMBERS, JOINED):
        if (source / name).exists():
            shutil.copy(source / name, target)


async def _set_compatibility(uri: str, series: str) -> None:
    confirmation = {} if series == "6.0" else {"confirm": True}
    try:
        async with AsyncMongoClient[Any](uri) as client:
            await client.admin.command({"setFeatureCompatibilityVersion": series, **confirmation})
    except PyMongoError as error:
        raise SetupError(f"MongoDB {series} did not take the data over: {str(error)[:300]}.") from error


def _swap(directory: Path) -> None:
    """Each folder that is still in the work folder has yet to be swapped, so this can be done again."""
    work, old = directory / _WORK, directory / OLD_COPY
    _copy_records(directory, old)
    for folder in _data_folders(work):
        if (directory / folder).exists():
            (old / folder).parent.mkdir(exist_ok=True)
            shutil.move(directory / folder, old / folder)
        (work / folder).rename(directory / folder)
        flush((old / folder).parent)
        flush((directory / folder).parent)
