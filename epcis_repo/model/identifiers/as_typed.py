"""Reads an identifier as people and their scanners give it. The standard's own parameters do not use this."""

import re

from biip import ParseConfig, ParseError
from biip.gs1_element_strings import GS1ElementString
from biip.gs1_messages import GS1Message

from epcis_repo.model.identifiers.digital_link import HOST, SCHEMES, canonical, check_digit, escaped
from epcis_repo.model.identifiers.epc_patterns import ID, PATTERN, check_identifier
from epcis_repo.model.identifiers.tags import TAG_HEX, epc_in_hex, epc_in_tag_uri, untagged
from epcis_repo.model.messages import quoted

_FLAGS = re.ASCII | re.IGNORECASE
_URN_START = re.compile(r"urn:epc:\w+:[\w-]+:", _FLAGS)
_LABEL = re.compile(rf"({'|'.join(SCHEMES)})[ :](\d+\.\S*)", _FLAGS)  # as the page shows a URN
_GS1_HOST = re.compile(r"(?:https://)?id\.gs1\.org/", _FLAGS)
_SYMBOLOGY = re.compile(r"^\][A-Za-z]\d")  # which a scanner may put first
_SEPARATOR = re.compile(r"<GS>|\[GS\]|\{GS\}|<FNC1>|\^|\u241d", re.IGNORECASE)
_SCANNED = re.compile(r"\x1d?(?:00\d{18}|0[12]\d{14}|414\d{13}|800[34]\d{5})", re.ASCII)
_BARE_KEYS = {8: "GTIN", 12: "GTIN", 13: "GTIN", 14: "GTIN", 18: "SSCC"}
# The application identifier of each key, with those that can narrow it. The finest come first.
_KEYS = {"00": (), "01": ("21", "235", "10"), "02": ("10",), "8003": (), "8004": (), "253": (), "414": ("254",)}
_CHECKED_DIGITS = {"00": 18, "01": 14, "02": 14, "8003": 14, "253": 13, "414": 13}
_ANY_DATES = ParseConfig(gs1_element_strings_verify_date=False)


def identifiers_in(text: str) -> list[str]:
    """What the text names, the finest first: a barcode can name an item and its lot. Empty if it has no such form.

    Raises ValueError if it has one, and a fault.
    """
    text = text.strip()
    if text[:1] + text[-1:] in ('""', "''", "<>"):
        text = text[1:-1].strip()
    if _is_a_barcode(text):
        text = _SEPARATOR.sub("\x1d", text)
    bare = _SYMBOLOGY.sub("", text)
    compact = re.sub(r"[ :-]", "", bare)
    if start := _URN_START.match(text):
        return [_from_urn(start[0].lower() + text[start.end() :])]
    if label := _LABEL.fullmatch(text):
        return [_from_label(label[1].lower(), label[2])]
    if compact.isascii() and compact.isdigit() and len(compact) in _BARE_KEYS and ":" not in bare:
        return [_from_bare_key(compact)]
    if re.match(r"\(\d\d+\)", bare) or _SCANNED.match(bare):
        return _from_barcode(bare)
    if tag := TAG_HEX.fullmatch(compact):
        return [epc_in_hex(tag[1])]
    if host := _GS1_HOST.match(bare):
        return [check_identifier(f"{HOST}/{bare[host.end() :]}")]
    return [check_identifier(untagged(bare))] if re.match(r"[A-Za-z][\w+.-]*:\S", bare) else []


def _is_a_barcode(text: str) -> bool:
    return bool(_SCANNED.match(_SEPARATOR.sub("\x1d", _SYMBOLOGY.sub("", text))))


def _from_urn(urn: str) -> str:
    if urn.startswith("urn:epc:tag:"):
        return epc_in_tag_uri(urn)
    return check_identifier(untagged(urn))


def _from_label(scheme: str, rest: str) -> str:
    if scheme == "lgtin":
        return f"urn:epc:class:lgtin:{rest}"
    return check_identifier(f"{PATTERN if rest.endswith('*') else ID}{scheme}:{rest}")


def _from_bare_key(digits: str) -> str:
    _check(digits, _BARE_KEYS[len(digits)])
    return f"{HOST}/00/{digits}" if len(digits) == 18 else f"{HOST}/01/{digits.zfill(14)}"


def _from_barcode(text: str) -> list[str]:
    try:
        if text.startswith("("):
            message = GS1Message.parse(_as_scanned(text), config=_ANY_DATES)
        else:
            message = GS1Message.parse(text.strip("\x1d"), config=_ANY_DATES)
    except ParseError as error:
        raise ValueError(f"{quoted(text)} cannot be read as a GS1 barcode: {str(error)[:200].rstrip('.')}") from None
    values, links = {each.ai.ai: each.value for each in message.element_strings}, []
    for key, qualifiers in _KEYS.items():
        if key in values:
            if key in _CHECKED_DIGITS:
                _check(values[key][: _CHECKED_DIGITS[key]], f"key ({key})")
            link = f"{HOST}/{'01' if key == '02' else key}/{_in_a_link(values[key])}"
            links += [f"{link}/{each}/{_in_a_link(values[each])}" for each in qualifiers if each in values] or [link]
    if not links:
        raise ValueError(f"the barcode {quoted(text)} names no object: it has no key such as (01) or (00)")
    return list(map(canonical, links))


def _as_scanned(printed: str) -> str:
    """A value may hold brackets, and biip's own reader of printed text would cut it short there."""
    parts = re.split(r"\((\d{2,4})\)", printed)[1:]
    scanned = ""
    for key, value in zip(parts[::2], parts[1::2], strict=True):
        element = GS1ElementString.extract(key + value.strip(), config=_ANY_DATES)
        if (element.ai.ai, element.value) != (key, value.strip()):
            raise ParseError(f"({key}) does not take {quoted(value)}")
        scanned += key + element.value + ("\x1d" if element.ai.separator_required else "")
    return scanned.rstrip("\x1d")


def _in_a_link(value: str) -> str:
    return escaped(value.replace("%", "%25"))


def _check(digits: str, name: str) -> None:
    if (due := check_digit(digits[:-1])) != digits[-1]:
        raise ValueError(f"the {name} {digits} ends in the check digit {digits[-1]}, and {due} is due. Look for a slip")
