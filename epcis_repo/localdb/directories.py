"""A data directory: used by one program at a time, and only with the MongoDB release series that wrote it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from epcis_repo.localdb.binaries import Binary, find_mongod
from epcis_repo.model.errors import SetupError


@contextmanager
def claimed(directory: Path) -> Iterator[Path]:
    """Creates and locks the directory, and yields its absolute path."""
    with ExitStack() as stack:
        try:
            directory = directory.expanduser().resolve()
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(FileLock(directory / "lock", blocking=False))
        except Timeout:
            raise SetupError(
                f"The data directory {directory} is in use by another epcis-repo. Stop that one, or choose another "
                "directory with --data-dir."
            ) from None
        except OSError as error:
            cause = "It is a file" if isinstance(error, FileExistsError) else error.strerror
            raise SetupError(f"Cannot use {directory} as the data directory: {cause}.") from None
        yield directory


def is_claimed(directory: Path) -> bool:
    try:
        with FileLock(directory / "lock", blocking=False):
            return False
    except Timeout:
        return True


def mongod_for(directory: Path, named: Path | None, preferred_series: str | None = None) -> Binary:
    record = directory / "mongodb-series"
    series = record.read_text().strip() if record.exists() else None
    binary = find_mongod(named, series or preferred_series)
    if series and series != binary.series:
        raise SetupError(
            f"{directory} was written by MongoDB {series}, and {binary.path} is {binary.version}. Name a {series} "
            f"mongod with --mongod. To upgrade, follow MongoDB's own steps, one series at a time, and delete {record}."
        )
    return binary


def record_series(directory: Path, binary: Binary) -> None:
    """Call it once the binary has opened the data."""
    (directory / "mongodb-series").write_text(binary.series + "\n")
