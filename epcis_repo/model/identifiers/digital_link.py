"""EPC URNs and GS1 Digital Links, which are two representations of one identifier.

A link does not say where the company prefix ends, so one link equals up to seven URNs.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote

HOST = "https://id.gs1.org"
PREFIX_LENGTHS = range(6, 13)


class Scheme(NamedTuple):
    """How one kind of EPC URN maps to a GS1 key."""

    ai: str  # the GS1 application identifier of its key
    digits: int  # in the key, without the check digit; 0 where the key is free text
    serial: str = ""  # the application identifier of its last part, or + where that is appended to the key
    indicator: bool = False  # whether the key's first digit stands after the company prefix in the URN
    lead: str = ""


SCHEMES = {
    "sgtin": Scheme("01", 13, "21", indicator=True),
    "lgtin": Scheme("01", 13, "10", indicator=True),
    "upui": Scheme("01", 13, "235", indicator=True),
    "itip": Scheme("8006", 13, "21", indicator=True),
    "sscc": Scheme("00", 17, indicator=True),
    "sgln": Scheme("414", 12, "254"),
    "pgln": Scheme("417", 12),
    "grai": Scheme("8003", 12, "+", lead="0"),
    "gdti": Scheme("253", 12, "+"),
    "sgcn": Scheme("255", 12, "+"),
    "gsrn": Scheme("8018", 17),
    "gsrnp": Scheme("8017", 17),
    "gsin": Scheme("402", 16),
    "giai": Scheme("8004", 0),
    "ginc": Scheme("401", 0),
    "cpi": Scheme("8010", 0, "8011"),
}
_WITH_CLASSES = ("sgtin", "itip", "grai", "gdti", "sgcn", "cpi")
_URN = re.compile(r"urn:epc:(id|idpat|class):([a-z]+):(\d{4,12})\.(.*)", re.ASCII | re.DOTALL)
_KEYS = (
    r"01/(?:\d{8}|\d{12,14})|(?:00|8017|8018|8006)/\d{18}|41[47]/\d{13}|402/\d{17}"
    r"|(?:8003/0|25[35]/)\d{13}[^/?#]*|(?:8004|401|8010)/\d{4}[^/?#]+"
)
_LINK = re.compile(rf"https?://[^/?#]+(?:/[^/?#]+)*?/({_KEYS})((?:/\d{{2,4}}/[^/?#]+)*)/?(?:[?#].*)?", re.ASCII)
# The first version of Digital Link allowed these in place of the numbers.
_SHORT_NAMES = {"/gtin": "/01", "/ser": "/21", "/lot": "/10", "/cpv": "/22", "/gln": "/414", "/glnx": "/254"}
_SHORT_NAMES |= {"/party": "/417", "/cpid": "/8010", "/cpsn": "/8011", "/gcn": "/255"}
_SHORT_NAMES |= {
    f"/{name}": f"/{scheme.ai}" for name, scheme in SCHEMES.items() if name[0] == "g" or name in ("sscc", "itip")
}
_SHORT_NAME = re.compile(f"(?:{'|'.join(_SHORT_NAMES)})(?=/.)")
_FINEST_FIRST = ("21", "235", "8011", "254", "10")
_PLAIN = re.compile(r"[\w.-]*", re.ASCII)


def canonical(identifier: str) -> str:
    """A link on GS1's own host, with no query and only its finest qualifier. Anything else is left as it is."""
    return _canonical_link(identifier) if identifier.startswith("http") else identifier


@lru_cache(maxsize=4096)
def _canonical_link(url: str) -> str:
    link = _LINK.fullmatch(_SHORT_NAME.sub(lambda name: _SHORT_NAMES[name[0]], url))
    if link is None:
        return url
    ai, _, key = link[1].partition("/")
    parts = link[2].split("/")
    qualifiers = dict(zip(parts[1::2], parts[2::2], strict=True))
    finest = next((f"/{each}/{escaped(qualifiers[each])}" for each in _FINEST_FIRST if each in qualifiers), "")
    return f"{HOST}/{ai}/{key.zfill(14) if ai == '01' else escaped(key)}{'' if finest == '/254/0' else finest}"


def as_link(identifier: str) -> str:
    """The canonical link, if the identifier has one. So two identifiers are the same if these are equal."""
    start, _, serial = identifier.rpartition(".")
    if serial.isalnum() and serial.isascii() and (start_of_link := _start_of_item(start)):
        return start_of_link + serial
    return _as_link(identifier)


def links_of_one_product(epcs: Sequence[str]) -> list[str] | None:
    """Their links, made all at once, if all are SGTINs of one product with plain serial numbers."""
    start = epcs[0].rpartition(".")[0] + "."
    start_of_link, serials = _start_of_item(start[:-1]), [each.removeprefix(start) for each in epcs]
    together = "".join(serials)
    if not (start_of_link and together.isalnum() and together.isascii() and all(serials)):
        return None
    if len(together) + len(start) * len(epcs) != sum(map(len, epcs)):
        return None
    return [start_of_link + each for each in serials]


@lru_cache(maxsize=4096)
def _start_of_item(start: str) -> str | None:
    """The items of one product differ only in their last part, so the rest is worked out once."""
    link = _as_link(f"{start}.1") if start.startswith("urn:epc:id:sgtin:") else ""
    return link[:-1] if link.endswith("/21/1") and link.startswith(HOST) else None


def _as_link(identifier: str) -> str:
    urn = _URN.fullmatch(identifier)
    if urn is None:
        return canonical(identifier)
    kind, name, prefix, rest = urn.groups()
    scheme = SCHEMES.get(name)
    if scheme is None or (kind == "class") != (name == "lgtin"):
        return identifier
    reference, *more = rest.split(".", 3 if name == "itip" else bool(scheme.serial))
    key = gs1_key(name, prefix, reference)
    if key is None or len(more) != (3 if name == "itip" else bool(scheme.serial)) or not all(more):
        return identifier
    serial = more.pop() if more else ""
    if not all(len(part) == 2 and part.isdigit() for part in more):
        return identifier
    link = f"{HOST}/{scheme.ai}/{key}{''.join(more)}"
    if kind == "idpat":
        return link if serial == "*" != reference and name in _WITH_CLASSES else identifier
    if not serial or (name == "sgln" and serial == "0"):
        return link
    return link + escaped(serial) if scheme.serial == "+" else f"{link}/{scheme.serial}/{escaped(serial)}"


@lru_cache(maxsize=4096)
def gs1_key(name: str, prefix: str, reference: str) -> str | None:
    """The GS1 key that a URN's first two parts make, or None if they are not well formed."""
    scheme = SCHEMES[name]
    if not scheme.digits:
        return prefix + escaped(reference) if reference else None
    digits = reference[:1] + prefix + reference[1:] if scheme.indicator else prefix + reference
    if len(digits) != scheme.digits or not (digits.isascii() and digits.isdigit()):
        return None
    return f"{scheme.lead}{digits}{check_digit(digits)}"


def check_digit(digits: str) -> str:
    weighted = 3 * sum(map(int, digits[::-2])) + sum(map(int, digits[-2::-2]))
    return str(-weighted % 10)


def urns_of(link: str, prefix_length: int | None = None) -> dict[str, str]:
    """Each URN that a canonical link may stand for, by its company prefix."""
    if not link.startswith(HOST + "/") or not _LINK.fullmatch(link):
        return {}
    ai, key, *qualifier = link.removeprefix(HOST + "/").split("/")
    urns = {}
    for name, scheme in SCHEMES.items():
        if scheme.ai != ai:
            continue
        body = key.removeprefix(scheme.lead)
        digits, appended = (body[: scheme.digits], body[scheme.digits + 1 :]) if scheme.digits else (body, "")
        indicator, digits = (digits[0], digits[1:]) if scheme.indicator else ("", digits)
        if qualifier:
            serial = qualifier[-1]
        elif scheme.serial == "+":
            serial = appended
        else:
            serial = "0" if name == "sgln" else ""
        if name == "lgtin":
            kind = "class"
        else:
            kind = "id" if serial or not scheme.serial else "idpat"
        tail = [appended[:2], appended[2:]] if name == "itip" else []
        tail += [_in_urn(serial) or "*"] if scheme.serial else []
        for length in (each for each in PREFIX_LENGTHS if prefix_length in (None, each)):
            urn = f"urn:epc:{kind}:{name}:" + ".".join([digits[:length], indicator + _in_urn(digits[length:]), *tail])
            if as_link(urn) == link:
                urns[digits[:length]] = urn
    return urns


def escaped(text: str) -> str:
    return (
        text
        if _PLAIN.fullmatch(text)
        else quote(unquote(text, errors="surrogateescape"), "'", errors="surrogateescape")
    )


def _in_urn(text: str) -> str:
    return quote(unquote(text, errors="surrogateescape"), "!'()*+,:;=", errors="surrogateescape")
