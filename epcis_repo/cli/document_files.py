"""Finds the documents in the files, folders and zip files that a command is given."""

import shutil
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import partial
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple
from zipfile import BadZipFile, ZipFile, ZipInfo

import click

_SUFFIXES = (".xml", ".json", ".jsonld", ".gz")
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_DEEPEST_ZIP = 3
_OPEN_ZIPS = 16

Open = Callable[[], AbstractContextManager[IO[bytes]]]


class DocumentFile(NamedTuple):
    """One document. Its stream can seek. Opening or reading it may raise OSError."""

    name: str
    open: Open


class DocumentFiles:
    """The documents, in the order of the names given, and within a folder or a zip file by their own names."""

    def __init__(self, stack: ExitStack, names: Iterable[str]) -> None:
        """They can be opened for as long as the stack is."""
        self._stack = stack
        self._archives = stack.enter_context(closing(_Archives()))
        self.found: list[DocumentFile] = []
        self.skipped: list[str] = []  # the files in folders and zip files that are neither XML nor JSON
        for name in names:
            count = len(self.found)
            if name != "-" and Path(name).is_dir():
                self._add_folder(Path(name))
            else:
                self._add(DocumentFile(name, self._reopenable(name)))
            if len(self.found) == count:
                self.found.append(_unreadable(name, "it holds no XML or JSON file"))

    def _reopenable(self, name: str) -> Open:
        """A pipe can be read only once."""
        path = Path(name)
        if name == "-" or (path.exists() and not path.is_file()):
            path = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), "copy")
            with click.open_file(name, "rb") as pipe, path.open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        return lambda: path.open("rb")

    def _add_folder(self, folder: Path, outer: frozenset[Path] = frozenset()) -> None:
        try:
            paths = sorted(each for each in folder.iterdir() if not _is_hidden(each.name))
        except OSError as error:
            self.found.append(_unreadable(str(folder), str(error.strerror)))
            return
        outer |= {folder.resolve()}
        for path in paths:
            if path.exists() and not (path.is_dir() or path.is_file()):  # a pipe might never end
                self.skipped.append(str(path))
            elif not path.is_dir():
                self._add_if_meant(DocumentFile(str(path), self._reopenable(str(path))))
            elif path.resolve() not in outer:  # a link can lead back up
                self._add_folder(path, outer)

    def _add_if_meant(self, file: DocumentFile, depth: int = 0) -> None:
        suffix = PurePosixPath(file.name).suffix.lower()
        if suffix in (*_SUFFIXES, ".zip") or _start_of(file).lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"<", b"{"):
            self._add(file, depth)
        else:
            self.skipped.append(file.name)

    def _add(self, file: DocumentFile, depth: int = 0) -> None:
        if depth == _DEEPEST_ZIP or not _start_of(file).startswith(_ZIP_MAGIC):
            self.found.append(file)
            return
        try:
            entries = self._archives.opened(file).infolist()
        except (BadZipFile, OSError, ValueError, NotImplementedError) as error:
            self.found.append(_unreadable(file.name, f"the zip file is damaged or cut short ({error})"))
            return
        for entry in sorted(entries, key=lambda each: each.filename):
            if not (entry.is_dir() or any(map(_is_hidden, PurePosixPath(entry.filename).parts))):
                inner = DocumentFile(f"{file.name}/{entry.filename}", partial(self._archives.entry, file, entry))
                self._add_if_meant(inner, depth + 1)


class _Archives:
    """Keeps the latest few zip files open. A folder can hold more than a process may open at once."""

    def __init__(self) -> None:
        self._open: dict[DocumentFile, tuple[ZipFile, ExitStack]] = {}
        self._lock = threading.RLock()

    def opened(self, file: DocumentFile) -> ZipFile:
        if file not in self._open:
            with ExitStack() as stack:
                archive = stack.enter_context(ZipFile(stack.enter_context(file.open())))
                self._open[file] = archive, stack.pop_all()
            if len(self._open) > _OPEN_ZIPS:
                self._open.pop(next(iter(self._open)))[1].close()
        return self._open[file][0]

    @contextmanager
    def entry(self, file: DocumentFile, entry: ZipInfo) -> Iterator[IO[bytes]]:
        """It is unpacked first, so that a damaged one is noticed before any of it is sent."""
        with tempfile.TemporaryFile() as copy:
            try:
                with self._lock, self.opened(file).open(entry) as packed:
                    shutil.copyfileobj(packed, copy)
            except (BadZipFile, zlib.error, LZMAError, EOFError, RuntimeError, OSError, ValueError) as error:
                raise OSError(0, "it needs a password" if entry.flag_bits & 1 else str(error)) from None
            copy.seek(0)
            yield copy

    def close(self) -> None:
        for _, stack in self._open.values():
            stack.close()


def _is_hidden(name: str) -> bool:
    return name == "__MACOSX" or (name.startswith(".") and name != "..")


def _start_of(file: DocumentFile) -> bytes:
    with suppress(OSError), file.open() as stream:
        return stream.read(256)
    return b""


def _unreadable(name: str, cause: str) -> DocumentFile:
    def refuse() -> IO[bytes]:
        raise OSError(0, cause)

    return DocumentFile(name, refuse)
