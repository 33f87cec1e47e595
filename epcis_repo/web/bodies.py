"""Reads a request's body. A client that waits to be asked for it is asked only now, after all other checks."""

import asyncio
import json
import zlib
from collections.abc import AsyncIterable, AsyncIterator
from typing import TypeVar

import msgspec
from aiohttp import HttpVersion11, web

from epcis_repo.formats.decoding import CHUNK_BYTES
from epcis_repo.formats.soap import MAX_CALL_BYTES
from epcis_repo.model.errors import UnsupportedMediaTypeError, ValidationError
from epcis_repo.services.capture.uploads import without_stalls
from epcis_repo.web.connection import CONTINUE
from epcis_repo.web.helpers import SETTINGS
from epcis_repo.web.limits import waiting_for_client

T = TypeVar("T")

_GZIP = ("gzip", "x-gzip")
# The others that IANA has registered. Any other word is passed over, since some clients name their charset here.
_CODINGS = (*_GZIP, "aes128gcm", "br", "compress", "dcb", "dcz", "deflate", "exi", "pack200-gzip", "x-compress", "zstd")
_GZIP_FORMAT = 16 + zlib.MAX_WBITS


async def put_off_continue(request: web.Request) -> None:
    """Every route's handler of Expect. aiohttp's own would ask for the body before any check."""


def content_coding(request: web.Request) -> str | None:
    """It is gzip, if there is one. Raises UnsupportedMediaTypeError for any other."""
    words = ",".join(request.headers.getall("Content-Encoding", [])).lower().replace(",", " ").split()
    codings = [word for word in words if word in _CODINGS]
    if codings and (len(codings) > 1 or codings[0] not in _GZIP):
        named = ", ".join(codings)
        raise UnsupportedMediaTypeError(f"Content-Encoding {named} is not supported. Send gzip, or no encoding.")
    return "gzip" if codings else None


def chunks_as_sent(request: web.Request) -> AsyncIterator[bytes]:
    if request.content.is_eof():  # all of it is here
        return request.content.iter_any()
    return without_stalls(_asked_for(request), request.app[SETTINGS].client_timeout)


def decoded_chunks(request: web.Request) -> AsyncIterator[bytes]:
    return _gunzipped(chunks_as_sent(request)) if content_coding(request) else chunks_as_sent(request)


async def whole_body(request: web.Request, most_bytes: int = MAX_CALL_BYTES) -> bytes:
    _check_size(request.content_length or 0, most_bytes)
    body = bytearray()
    async with waiting_for_client(request):
        async for chunk in decoded_chunks(request):
            body += chunk
            _check_size(len(body), most_bytes)
    return bytes(body)


async def json_text(request: web.Request) -> str:
    """What the body is counts, and not what it is called, since `curl -d` calls everything a form."""
    body = await whole_body(request)
    try:
        text = body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise UnsupportedMediaTypeError(f"The body is not JSON in UTF-8: {error}.") from None
    if text.strip() and not text.lstrip().startswith(("{", "[")) and "json" not in request.content_type:
        raise UnsupportedMediaTypeError("This route takes only JSON.")
    return text


async def json_body(request: web.Request, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(await json_text(request), type=kind)
    except (ValueError, RecursionError) as error:
        raise ValidationError(f"The body is not as this route takes it: {error}.") from None


def _check_size(size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise web.HTTPRequestEntityTooLarge(most_bytes, size)


async def _asked_for(request: web.Request) -> AsyncIterator[bytes]:
    is_waiting = request.headers.get("Expect", "").lower() == "100-continue" and request.version == HttpVersion11
    if is_waiting and request.transport:
        request.transport.write(CONTINUE)
    async for chunk in request.content.iter_any():
        yield chunk


async def _gunzipped(chunks: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
    """A piece at a time, so that its reader can refuse what grows too large. Gzip data may have several members."""
    member = zlib.decompressobj(_GZIP_FORMAT)
    async for rest in chunks:
        while rest:
            if member.eof:
                member = zlib.decompressobj(_GZIP_FORMAT)
            try:
                yield member.decompress(rest, CHUNK_BYTES)
            except zlib.error as error:
                raise ValidationError(f"Content-Encoding says gzip, but the body is damaged ({error}).") from None
            rest = member.unused_data or member.unconsumed_tail
            await asyncio.sleep(0)
    if not member.eof:
        raise ValidationError("The body's gzip data is cut short.")
