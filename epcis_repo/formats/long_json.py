"""Writes JSON that has long lists a piece at a time, since the encoder holds the GIL."""

from typing import Any

from epcis_repo.formats.jsonld.documents import encode

_MEMBERS_AT_A_TIME = 1000


def has_long_lists(body: object) -> bool:
    return isinstance(body, dict) and any(map(_is_long, body.values()))


def _is_long(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > _MEMBERS_AT_A_TIME


def encode_in_pieces(body: Any) -> bytes:
    if not has_long_lists(body):
        return encode(body)
    parts = [b"{"]
    for name, value in body.items():
        parts += [encode(name), b":", *_pieces_of(value), b","]
    parts[-1] = b"}"
    return b"".join(parts)


def _pieces_of(value: Any) -> list[bytes]:
    if not _is_long(value):
        return [encode(value)]
    pieces = [b"["]
    for start in range(0, len(value), _MEMBERS_AT_A_TIME):
        pieces += [encode(value[start : start + _MEMBERS_AT_A_TIME])[1:-1], b","]
    pieces[-1] = b"]"
    return pieces
