"""Reads the EPC out of what an RFID reader reports: a tag's hex, or its tag URI. Each function raises ValueError."""

import re

from epcpy.utils.common import ConvertException
from epcpy.utils.parsers import hex_to_tag_encodable, tag_uri_to_tag_encodable

from epcis_repo.model.messages import quoted

TAG_HEX = re.compile(r"(?:0x)?((?:[0-9a-f]{2}){12,})", re.ASCII | re.IGNORECASE)
_CONTROL_FIELDS = re.compile(r"(?:\[[^\]]*\])+:")


def epc_in_hex(digits: str) -> str:
    """A reader may show the tag's control word first, which gives the length of the rest."""
    has_control_word = (int(digits[:2], 16) >> 3) * 4 == len(digits) - 4
    try:
        return _epc_of(hex_to_tag_encodable(digits[4:] if has_control_word else digits))
    except (ConvertException, LookupError, ValueError):
        raise ValueError(f"{quoted(digits)} is not the hex of an EPC. It may be the chip's own ID") from None


def epc_in_tag_uri(urn: str) -> str:
    try:
        return _epc_of(tag_uri_to_tag_encodable(_CONTROL_FIELDS.sub("", urn)))
    except (ConvertException, LookupError, ValueError):
        raise ValueError(f"{quoted(urn)} is not a tag URI such as urn:epc:tag:sgtin-96:3.9520001.011111.1") from None


def _epc_of(tag: object) -> str:
    return str(vars(tag)["epc_uri"])
