"""Reads the EPC out of what an RFID reader reports: a tag's hex, its raw URI, or its tag URI."""

import re
from contextlib import suppress
from functools import lru_cache

from epcpy.utils.common import ConvertException
from epcpy.utils.parsers import hex_to_tag_encodable, tag_uri_to_tag_encodable

from epcis_repo.model.messages import quoted

TAG_HEX = re.compile(r"(?:0x)?((?:[0-9a-f]{2}){12,})", re.ASCII | re.IGNORECASE)
_CONTROL_FIELDS = re.compile(r"(?:\[[^\]]*\])+:")
_RAW_URI = re.compile(r"urn:epc:raw:(\d{1,3})\.(?:x([0-9a-f]+)|(\d{1,200}))", re.ASCII | re.IGNORECASE)
_NO_TAGS = ("urn:epc:id", "urn:epc:class:", "http")
_SHORTEST_EPC = 24  # hex digits
_HEADERS_OF_96_BITS = ("2C", "2D", "2E", "2F", "30", "31", "32", "33", "34", "35", "3C", "3F")
_LONGEST_TAG = 300  # characters. A tag holds at most 496 bits.


def untagged(identifier: str) -> str:
    """The EPC's URN, for a tag URI, a raw URI or a tag's hex that holds one. Anything else is left as it is."""
    if identifier.startswith(_NO_TAGS) or len(identifier) > _LONGEST_TAG:
        return identifier
    return _decoded(identifier)


@lru_cache(maxsize=4096)
def _decoded(identifier: str) -> str:
    with suppress(ValueError):
        if identifier.startswith("urn:epc:tag:"):
            return epc_in_tag_uri(identifier)
        if identifier.startswith("urn:epc:raw:"):
            return epc_in_raw_uri(identifier)
        tag = TAG_HEX.fullmatch(identifier)
        if tag:
            return epc_in_hex(tag[1])
    return identifier


def epc_in_hex(digits: str) -> str:
    """Raises ValueError. A reader may show the tag's control word first, which gives the length of the rest."""
    has_control_word = len(digits) > _SHORTEST_EPC and (int(digits[:2], 16) >> 3) * 4 == len(digits) - 4
    return epc_in_memory(digits[4:] if has_control_word else digits)


def epc_in_memory(digits: str) -> str:
    """Raises ValueError. The hex begins with the EPC's header."""
    try:
        if digits[:2].upper() in _HEADERS_OF_96_BITS and digits[_SHORTEST_EPC:].strip("0"):
            raise ValueError  # the library would pass over the rest, and so take many tags for one
        return _epc_of(hex_to_tag_encodable(digits))
    except (ConvertException, LookupError, ValueError):
        raise ValueError(f"{quoted(digits)} is not the hex of an EPC. It may be the chip's own ID") from None


def epc_in_raw_uri(urn: str) -> str:
    """Raises ValueError. The URI has the number of the tag's bits, and then those bits, in hex or as a decimal."""
    raw = _RAW_URI.fullmatch(_CONTROL_FIELDS.sub("", urn))
    if raw is None:
        raise ValueError(f"{quoted(urn)} is not a raw URI such as urn:epc:raw:96.x3074257BF7194E4000001A85")
    length, digits, decimal = raw.groups()
    if decimal:
        digits = f"{int(decimal) << (-int(length) % 4):X}"
    return epc_in_hex(digits)


def epc_in_tag_uri(urn: str) -> str:
    """Raises ValueError."""
    try:
        return _epc_of(tag_uri_to_tag_encodable(_CONTROL_FIELDS.sub("", urn)))
    except (ConvertException, LookupError, ValueError):
        raise ValueError(f"{quoted(urn)} is not a tag URI such as urn:epc:tag:sgtin-96:3.9520001.011111.1") from None


def _epc_of(tag: object) -> str:
    return str(vars(tag)["epc_uri"])
