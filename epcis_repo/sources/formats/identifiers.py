"""What a device has read, as an identifier for an event."""

import re
from base64 import urlsafe_b64decode
from contextlib import suppress
from functools import lru_cache
from urllib.parse import quote

from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.identifiers.tags import epc_in_memory
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.messages import quoted

DEVICE = "urn:epcis-repo:device:"
_REMEMBERED = 2**15  # tags. Decoding one costs as much as a hundred reads.
_HEX = re.compile(r"(?:0x)?((?:[0-9a-f]{2}){1,62})", re.ASCII | re.IGNORECASE)
_BASE64 = re.compile(r"[\w+/-]{2,84}={0,2}", re.ASCII)
_DIGITS_OF_A_KEY = (8, 12, 13, 14, 18)  # a GTIN or an SSCC
_BARCODE = re.compile(r"00\d{18}|0[12]\d{14}")  # so its fault is a misread
_LONGEST = 500


@lru_cache(maxsize=_REMEMBERED)
def tag_in_hex(text: str) -> str:
    """Its EPC, or else its raw URI. Raises ValueError."""
    digits = _HEX.fullmatch(re.sub(r"[ :-]", "", text))
    if digits is None:
        raise ValueError(f"{quoted(text)} is not a tag's hex")
    with suppress(ValueError):
        return epc_in_memory(digits[1])
    return f"urn:epc:raw:{4 * len(digits[1])}.x{digits[1].upper()}"


@lru_cache(maxsize=_REMEMBERED)
def tag_in_base64(text: str) -> str:
    if not _BASE64.fullmatch(text) or len(text.rstrip("=")) % 4 == 1:
        raise ValueError(f"{quoted(text)} is not a tag in Base64")
    return tag_in_hex(urlsafe_b64decode(f"{text}==").hex())


@lru_cache(maxsize=_REMEMBERED)
def scanned(text: str) -> str:
    """A URI, a tag's hex or a GS1 barcode. Of an item and its lot it gives the item. Raises ValueError."""
    if len(text) > _LONGEST:
        raise ValueError(f"{quoted(text)} is longer than {_LONGEST} characters")
    digits = re.sub(r"[ :-]", "", text)
    is_hex = _HEX.fullmatch(digits) and not (digits.isdigit() and len(digits) in _DIGITS_OF_A_KEY)
    try:
        found = identifiers_in(text)
    except ValueError:
        if not is_hex or _BARCODE.fullmatch(digits):
            raise
        found = []
    if found:
        return as_uri(found[0])
    if is_hex and len(digits.removeprefix("0x")) % 4 == 0:  # a tag's memory has words of 16 bits
        return tag_in_hex(digits)
    raise ValueError(f"{quoted(text)} is not an EPC, a tag's hex or a GS1 barcode")


def device_named(text: str) -> str:
    """A serial number is made a URI, which JSON requires."""
    if len(text) > _LONGEST:
        raise ValueError(f"{quoted(text)} is longer than {_LONGEST} characters")
    return as_uri(text) if re.match("(urn|https?):", text) else DEVICE + quote(text, ":")
