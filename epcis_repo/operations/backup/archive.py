"""An export's file: one zstd stream of BSON documents, which `zstd -d | bsondump` can show.

Each section is a head that names its `kind` and counts the bytes of the documents that follow it. The last holds the
SHA-256 of all before it.
"""

from collections.abc import Iterator
from hashlib import sha256
from typing import IO, Any, NamedTuple

import bson
import zstandard
from bson.errors import BSONError

from epcis_repo.model.errors import ValidationError
from epcis_repo.store.connection import AWARE, Document

_LARGEST = 64 * 2**20
_PACKED_A_STEP = 4096  # bytes, which unpack to 128 MiB at the very most


class Section(NamedTuple):
    """A part of an export: its head, and the BSON documents that follow it."""

    head: Document
    data: bytes

    @property
    def documents(self) -> list[Document]:
        return bson.decode_all(self.data, AWARE)


class ArchiveWriter:
    """Writes an export's file, a section at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self._stream = zstandard.ZstdCompressor(write_checksum=True).stream_writer(file, closefd=False)
        self._digest = sha256()

    def write(self, kind: str, data: bytes = b"", /, **more: Any) -> None:
        for part in (bson.encode({"kind": kind, "bytes": len(data), **more}), data):
            self._digest.update(part)
            self._stream.write(part)

    def finish(self) -> None:
        self.write("end", sha256=self._digest.hexdigest())
        self._stream.close()  # type: ignore[no-untyped-call]


def read_archive(file: IO[bytes]) -> Iterator[Section]:
    """Only a reading that reaches the end has shown the file to be whole."""
    stream = zstandard.ZstdDecompressor().decompressobj()
    held = bytearray()
    digest = sha256()

    def fill(count: int) -> None:
        while len(held) < count and not stream.eof:
            if not (packed := file.read(_PACKED_A_STEP)):
                raise ValidationError("The file is cut short, or is no export.")
            held.extend(stream.decompress(packed))

    def take(count: int) -> bytes:
        fill(min(count, _LARGEST))
        if not 0 <= count <= len(held):
            raise ValueError("a section has an impossible size")
        data = bytes(held[:count])
        del held[:count]
        digest.update(data)
        return data

    try:
        while True:
            so_far, start = digest.hexdigest(), take(4)
            head = bson.decode(start + take(int.from_bytes(start, "little") - 4), AWARE)
            yield Section(head, take(head["bytes"]))
            if head["kind"] == "end":
                fill(1)
                if head["sha256"] != so_far or held or stream.unused_data or file.read(1):
                    raise ValueError("its content does not match its SHA-256")
                return
    except (zstandard.ZstdError, BSONError, ValueError, KeyError, TypeError) as error:
        raise ValidationError(f"The file is altered, or is no export: {error}.") from None
