"""The one place that turns a document's bytes, however they were saved or sent, into chunks of UTF-8."""

import codecs
import gzip
import json
import re
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import IO

from epcis_repo.model.errors import CaptureLimitError, DocumentError
from epcis_repo.model.findings import Finding

CHUNK_BYTES = 256 * 1024
GZIP_MAGIC = b"\x1f\x8b"

_NAME_IT = 'name its encoding, as in <?xml version="1.0" encoding="windows-1252"?>'
_DECLARED = re.compile(rb"\s*<\?xml\s[^>]*?encoding\s*=\s*[\"']([^\"'>]*)[\"']")


def too_large(max_bytes: int) -> CaptureLimitError:
    return CaptureLimitError(
        f"The document is larger than the limit of {max_bytes / 2**20:g} MiB. Split it, or raise --max-document-mib."
    )


def unpacked_size(data: bytes) -> int:
    """As gzip's trailer states it, which is good for a guess only."""
    return max(len(data), int.from_bytes(data[-4:], "little")) if data.startswith(GZIP_MAGIC) else len(data)


def utf8_chunks(
    stream: IO[bytes], max_bytes: int, encoding: str | None = None, remedy: str = _NAME_IT
) -> Iterator[bytes]:
    """Reads a seekable stream. A request's `charset` does not count, since client libraries claim one unasked."""
    chunks = _chunks(stream, max_bytes)
    head = next(chunks, b"")
    if head.startswith(b"PK\x03\x04"):
        raise unreadable("it is a zip file. Send the documents in it, as `epcis-repo capture` does with a zip file")
    return _transcode(chain([head], chunks), encoding or _declared_in(head) or json.detect_encoding(head), remedy)


def _declared_in(head: bytes) -> str | None:
    """The encoding that an XML declaration names, if that itself is in ASCII."""
    declared = _DECLARED.match(head)
    if declared is None:
        return None
    name = declared[1].decode(errors="replace")
    try:
        is_like_ascii = "<?xml".encode(name) == b"<?xml"
    except (LookupError, ValueError):
        raise unreadable(f"the XML declaration names an unknown encoding, {name[:40]!a}", 1) from None
    return name if is_like_ascii else None  # .NET declares utf-16 in strings that are then sent as UTF-8


def _chunks(stream: IO[bytes], max_bytes: int) -> Iterator[bytes]:
    stream.seek(0)
    packed = stream.read(2) == GZIP_MAGIC
    stream.seek(0)
    read = gzip.GzipFile(fileobj=stream, mode="rb").read if packed else stream.read
    size = 0
    try:
        while chunk := read(CHUNK_BYTES):
            size += len(chunk)
            if size > max_bytes:
                raise too_large(max_bytes)
            yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise unreadable(f"its gzip data is damaged or cut short ({error})") from None


def _transcode(chunks: Iterator[bytes], encoding: str, remedy: str) -> Iterator[bytes]:
    line = 1
    try:
        for text in codecs.iterdecode(chunks, encoding):
            line += text.count("\n")
            yield text.encode()
    except UnicodeDecodeError as error:
        line += error.object[: error.start].count(b"\n")
        raise unreadable(
            f"the byte 0x{error.object[error.start]:02X} is not valid {error.encoding.upper()} here. Save the document "
            f"as UTF-8, or {remedy}",
            line,
        ) from None
    except UnicodeError:
        raise unreadable(f"it is not text in the encoding {encoding[:40]!a}", line) from None


def unreadable(cause: str, line: int | None = None) -> DocumentError:
    return DocumentError("The document cannot be read.", [Finding(cause, line)])
