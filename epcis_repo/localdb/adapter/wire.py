"""MongoDB's wire protocol, as far as the adapter must read it. Documents and replies pass through as bytes."""

import asyncio
import struct
from dataclasses import dataclass
from typing import Any

import bson
from bson.codec_options import CodecOptions, DatetimeConversion
from bson.errors import BSONError
from bson.raw_bson import RawBSONDocument

Command = dict[str, Any]

OP_REPLY, OP_QUERY, OP_MSG = 1, 2004, 2013
MAX_MESSAGE_BYTES = 48_000_000
# Only a document's top level is decoded, so that what lies below is passed on byte for byte.
SHALLOW = CodecOptions(RawBSONDocument, datetime_conversion=DatetimeConversion.DATETIME_MS)

_DEEP: CodecOptions[Command] = CodecOptions(datetime_conversion=DatetimeConversion.DATETIME_MS)
_HEADER = struct.Struct("<iiii")  # length, request ID, response to, operation
_INT = struct.Struct("<i")
_CHECKSUM, _NO_REPLY = 1, 2


class ProtocolError(Exception):
    """The peer does not speak the protocol, so there is no way to answer it."""


@dataclass(frozen=True)
class Request:
    id: int
    command: Command
    sequences: bytes = b""  # the documents of a bulk write
    legacy: bool = False  # an OP_QUERY, as a driver's first message is
    wants_reply: bool = True

    @property
    def name(self) -> str:
        return next(iter(self.command))

    def carrying(self, command: Command) -> bytes:
        """This request as a message, with another command in it. It asks for exactly one reply."""
        return _message(self.id, 0, OP_MSG, bytes(5), bson.encode(command), self.sequences)

    def answered(self, reply: Command) -> bytes:
        if self.legacy:
            return _message(0, self.id, OP_REPLY, struct.pack("<iqii", 0, 0, 0, 1), bson.encode(reply))
        return _message(0, self.id, OP_MSG, bytes(5), bson.encode(reply))


async def read_message(stream: asyncio.StreamReader) -> bytes:
    start = await stream.readexactly(_INT.size)
    [length] = _INT.unpack(start)
    if not _HEADER.size < length <= MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message cannot be {length} bytes long")
    return start + await stream.readexactly(length - _INT.size)


def parse_request(message: bytes) -> Request:
    try:
        _, request_id, _, operation = _HEADER.unpack_from(message)
        if operation == OP_MSG:
            request = _parse_message(request_id, message)
            bson.decode(bson.encode(request.command), _DEEP)  # so that no later look inside it can fail
            return request
        if operation == OP_QUERY:
            start = message.index(b"\0", _HEADER.size + 4) + 9  # past the flags, the namespace, skip and limit
            return Request(
                request_id, _command(message[start : start + _INT.unpack_from(message, start)[0]]), legacy=True
            )
    except (struct.error, ValueError, RecursionError, BSONError) as error:
        raise ProtocolError(f"a message is damaged: {error}") from None
    raise ProtocolError(f"the operation {operation} is not supported")


def reply_of(message: bytes) -> Command:
    return _parse_message(0, message).command


def _parse_message(request_id: int, message: bytes) -> Request:
    [flags] = _INT.unpack_from(message, _HEADER.size)
    at, end = _HEADER.size + 4, len(message) - (4 if flags & _CHECKSUM else 0)
    bodies, sequences = [], []
    while at < end:
        after = at + 1 + _INT.unpack_from(message, at + 1)[0]
        if not at + 5 < after <= end or message[at] > 1:
            raise ValueError("a section has a wrong kind or length")
        if message[at] == 0:
            bodies.append(message[at + 1 : after])
        else:
            sequences.append(message[at:after])
        at = after
    [body] = bodies
    command = _command(body)
    if not all(map(_is_bulk, sequences)):
        raise ValueError("only a bulk write's documents may be sent as a sequence")
    return Request(request_id, command, b"".join(sequences), wants_reply=not flags & _NO_REPLY)


def _is_bulk(sequence: bytes) -> bool:
    """Any other sequence, such as a pipeline, would reach the shard unchecked."""
    return sequence.startswith((b"documents\0", b"updates\0", b"deletes\0"), 5)


def _command(body: bytes) -> Command:
    command = dict(RawBSONDocument(body, SHALLOW).items())
    if not command:
        raise ValueError("a command is empty")
    return command


def _message(request_id: int, response_to: int, operation: int, *parts: bytes) -> bytes:
    return b"".join([_HEADER.pack(_HEADER.size + sum(map(len, parts)), request_id, response_to, operation), *parts])
