"""The one place that turns a document's bytes, however they were saved or sent, into chunks of UTF-8."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from typing import IO

from epcis_repo.model.errors import CaptureLimitError, DocumentError
from epcis_repo.model.findings import Finding

CHUNK_BYTES = 256 * 1024
GZIP_MAGIC = b"\x1f\x8b"

# Longest first: UTF-32's little-endian mark begins with UTF-16's. With no mark, the first "<" or "{" tells.
_SIGNATURES = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    *((first.encode(name), name) for first in "<{" for name in ("utf-32-le", "utf-32-be")),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    *((first.encode(name), name) for first in "<{" for name in ("utf-16-le", "utf-16-be")),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_TYPESET_DASH = re.compile("[\u2010-\u2015]")  # in a document that was copied from a PDF
_DECLARED = re.compile(rb"\s*<\?xml\s[^>]*?encoding\s*=\s*[\"']([^\"'>]*)[\"']")
_NOT_CHARSETS = ("idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7")


def too_large(max_bytes: int) -> CaptureLimitError:
    return CaptureLimitError(
        f"The document is larger than the limit of {max_bytes / 2**20:g} MiB. Split it, or raise --max-document-mib."
    )


def unpacked_size(data: bytes) -> int:
    """As gzip's trailer states it, which is good for a guess only."""
    return max(len(data), int.from_bytes(data[-4:], "little")) if data.startswith(GZIP_MAGIC) else len(data)


def utf8_chunks(stream: IO[bytes], max_bytes: int, charset: str | None = None) -> Iterator[bytes]:
    """Reads a seekable stream. `charset` is what the transport claimed, which counts only if the bytes bear it out."""
    head = next(_chunks(stream, max_bytes), b"")
    if head.startswith(b"PK\x03\x04"):
        raise _unreadable("it is a zip file. Send the documents in it, as `epcis-repo capture` does with a zip file")
    encoding = next((name for signature, name in _SIGNATURES if head.startswith(signature)), None)
    if encoding is None:
        declared = _DECLARED.match(head)
        label = declared[1].decode(errors="replace") if declared else "utf-8"
        encoding = _ascii_based(_TYPESET_DASH.sub("-", label))
        if encoding is None:
            raise _unreadable(f"the XML declaration names an unknown encoding, {label[:40]!a}", 1)
    # Client libraries often claim ISO-8859-1 unasked, so bytes that are good UTF-8 are taken as that.
    claimed = _ascii_based(charset) if charset and encoding == "utf-8" else None
    if claimed and claimed != "utf-8" and not _is_utf8(_chunks(stream, max_bytes)):
        encoding = claimed
    return _transcode(_chunks(stream, max_bytes), encoding)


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
        raise _unreadable(f"its gzip data is damaged or cut short ({error})") from None


def _ascii_based(label: str) -> str | None:
    """The codec for text that has already been seen to begin in ASCII."""
    if not label.isascii():
        return None
    try:
        name = codecs.lookup(label).name
        b"<".decode(name, "ignore")  # refuses the codecs that are not for text, such as zlib
    except (LookupError, ValueError):
        return None
    if name in _NOT_CHARSETS:
        return None
    # .NET declares utf-16 in strings that are then sent as UTF-8.
    return "utf-8" if name.startswith(("utf-16", "utf-32")) else name


def _is_utf8(chunks: Iterator[bytes]) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in chunks:
            decoder.decode(chunk)
    except UnicodeDecodeError:
        return False
    return True


def _transcode(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in chunks:
            text = decoder.decode(chunk)
            line += text.count("\n")
            yield text.encode()
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        line += error.object[: error.start].count(b"\n")
        raise _unreadable(
            f"the byte 0x{error.object[error.start]:02X} is not valid {error.encoding.upper()} here. Save the document "
            'as UTF-8, or name its encoding, as in <?xml version="1.0" encoding="windows-1252"?>',
            line,
        ) from None


def _unreadable(cause: str, line: int | None = None) -> DocumentError:
    return DocumentError("The document cannot be read.", [Finding(cause, line)])
