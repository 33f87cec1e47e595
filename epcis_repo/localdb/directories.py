"""A data directory: what it holds, who is using it, and the MongoDB release series that wrote it."""

import re
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from epcis_repo.localdb.binaries import DEFAULT_SERIES, SUPPORTED_SERIES, Binary, find_mongod
from epcis_repo.localdb.files import write_whole
from epcis_repo.model.errors import SetupError

DATA = "db"  # one mongod's files
MEMBERS = "members.json"  # a test cluster's replica sets, with their ports
SERIES = "mongodb-series"
SWAPPING = "being upgraded"  # in SERIES, while an upgrade is changing the old files for the new
UNTOUCHED = "untouched"  # a file that marks the old files of an upgrade, until someone opens them
# These say how to reach what is running in the directory.
MONGOD_URI, MONGOS_URI, CONTROL_SOCKET = _ADDRESSES = "mongod.uri", "mongos.uri", "control.path"

_CHOOSE_ANOTHER = "Stop that one, or choose another directory with --data-dir."
# A socket's path is limited to about 100 bytes, and mongod would split it at a comma.
_FIT_FOR_A_SOCKET = re.compile(r"[\w/.-]{1,100}", re.ASCII)


def holds_mongod(directory: Path) -> bool:
    return (directory.expanduser() / DATA / "WiredTiger").is_file()


def holds_cluster(directory: Path) -> bool:
    return (directory.expanduser() / MEMBERS).is_file()


def holds_data(directory: Path) -> bool:
    return holds_mongod(directory) or holds_cluster(directory) or series_of(directory) == SWAPPING


@contextmanager
def claimed(directory: Path, if_in_use: str = _CHOOSE_ANOTHER) -> Iterator[Path]:
    """Creates and locks the directory, and yields its absolute path."""
    with ExitStack() as stack:
        try:
            directory = directory.expanduser().resolve()
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(FileLock(directory / "lock", blocking=False))
            for name in _ADDRESSES:  # a killed program's
                (directory / name).unlink(missing_ok=True)
        except Timeout:
            raise SetupError(f"The data directory {directory} is in use by another epcis-repo. {if_in_use}") from None
        except OSError as error:
            cause = "It is a file" if isinstance(error, FileExistsError) else error.strerror
            raise SetupError(f"Cannot use {directory} as the data directory: {cause}.") from None
        yield directory


@contextmanager
def announced(directory: Path, name: str, address: str) -> Iterator[None]:
    """Lets other commands find the address while the block runs."""
    write_whole(directory / name, address)
    try:
        yield
    finally:
        (directory / name).unlink(missing_ok=True)


def address_in(directory: Path, name: str) -> str | None:
    """What the program that is running in the directory has announced."""
    directory = directory.expanduser()
    try:
        address = (directory / name).read_text()
        with FileLock(directory / "lock", blocking=False):
            return None
    except Timeout:
        return address
    except (FileNotFoundError, NotADirectoryError):
        return None


@contextmanager
def socket_path(directory: Path, name: str) -> Iterator[Path]:
    """In the directory if that path will do, and else in a private temporary folder."""
    if _FIT_FOR_A_SOCKET.fullmatch(str(directory / name)):
        yield directory / name
    else:
        with tempfile.TemporaryDirectory(prefix="epcis-", dir="/tmp") as folder:
            yield Path(folder, name)


def series_of(directory: Path) -> str | None:
    record = directory.expanduser() / SERIES
    return record.read_text().strip() if record.is_file() else None


def record_series(directory: Path, series: str) -> None:
    if series_of(directory) != series:
        write_whole(directory / SERIES, series + "\n")


async def mongod_for(directory: Path, named: Path | None) -> Binary:
    """Data is opened only by the series that wrote it."""
    series = series_of(directory)
    if series == SWAPPING:
        raise SetupError(f"An upgrade of {directory} was interrupted. Finish it with: {upgrade_command(directory)}")
    binary = await find_mongod(named, series)
    if series and series != binary.series:
        way_up = f" To upgrade it, run: {upgrade_command(directory)}" if can_be_upgraded(series) else ""
        raise SetupError(
            f"{directory} was written by MongoDB {series}, and {binary.path} is {binary.version}. "
            f"Leave --mongod out, or name a {series} mongod with it.{way_up}"
        )
    (directory / UNTOUCHED).unlink(missing_ok=True)
    return binary


def can_be_upgraded(series: str | None) -> bool:
    return series in SUPPORTED_SERIES[: SUPPORTED_SERIES.index(DEFAULT_SERIES)]


def upgrade_command(directory: Path) -> str:
    return f"epcis-repo upgrade --data-dir {shlex.quote(str(directory))}"


def upgrade_notice(directory: Path) -> str | None:
    if not can_be_upgraded(series := series_of(directory)):
        return None
    return (
        f"{directory} holds data of MongoDB {series}, and so runs on that series. To move it to {DEFAULT_SERIES}, "
        f"which has long support, stop what is using it and run: {upgrade_command(directory)}"
    )
