"""What a query's identifier or pattern matches."""

import re
from collections.abc import Callable
from typing import NamedTuple

from epcis_repo.model.identifiers.digital_link import HOST, SCHEMES, as_link, canonical, gs1_key, urns_of
from epcis_repo.model.identifiers.uris import text_of
from epcis_repo.model.messages import quoted

ID = "urn:epc:id:"
PATTERN = "urn:epc:idpat:"
_MAX_PATTERN_LENGTH = 1000

# Only a scheme's last component may contain dots, so its count says where to stop splitting.
_SCHEMES_BY_COMPONENTS = {
    1: "bic imovn",
    2: "sscc giai gsrn gsrnp ginc gsin pgln usdod",
    3: "sgtin sgln grai gdti cpi sgcn gid upui adi",
    5: "itip",
}
COMPONENTS = {scheme: count for count, schemes in _SCHEMES_BY_COMPONENTS.items() for scheme in schemes.split()}


class Match(NamedTuple):
    """Matches the identifier `text`, or with `is_prefix` all that begin with it and go on as the regex `rest`."""

    text: str
    is_prefix: bool = False
    rest: str = ""


def check_identifier(text: str) -> str:
    """Raises ValueError unless it can name one object or one class."""
    if not re.fullmatch(r"[A-Za-z][\w+.-]*:\S+", text):
        raise ValueError(f"{quoted(text)} is not an identifier such as urn:epc:id:sgtin:4012345.055555.1")
    if text.startswith(ID):
        scheme, _, body = text.removeprefix(ID).partition(":")
        count = COMPONENTS.get(scheme, 1)
        parts = body.split(".", count - 1)
        if len(parts) < count or not parts[0] or "*" in parts or (count > 2 and not parts[-1]):
            raise ValueError(f"{quoted(text)} needs {count} parts after its scheme, and none may be a *")
    return text


def is_class(identifier: str) -> bool:
    """Whether it could be one. Only an EPC's own URN surely is not."""
    return not identifier.startswith(ID)


def matcher(value: str) -> Callable[[str], bool]:
    """Tests identifiers as MATCH_epc would."""
    options = [
        re.escape(each.text) + (each.rest if each.is_prefix else "$") for each in parse_match(value, classes=False)
    ]
    pattern = re.compile("|".join(options))
    return lambda identifier: bool(pattern.match(canonical(identifier)))


def representations(identifier: str) -> list[str]:
    """Every canonical form in which this identifier may have been stored."""
    link = as_link(identifier)
    urns = urns_of(link).values() if identifier.startswith("http") else ()
    return list(dict.fromkeys([canonical(identifier), link, *urns, text_of(identifier)]))


def parse_match(value: str, *, classes: bool) -> list[Match]:
    """The ways in which a stored identifier can satisfy `value`. A stored class may itself be a pattern."""
    if not value.startswith(PATTERN):
        return [Match(each) for each in representations(value)]
    if len(value) > _MAX_PATTERN_LENGTH:
        raise ValueError(f"the pattern {quoted(value)} is longer than {_MAX_PATTERN_LENGTH:,} characters")
    scheme, _, body = value.removeprefix(PATTERN).partition(":")
    count = COMPONENTS.get(scheme, body.count(".") + 1)
    components = body.split(".", count - 1)
    fixed = components[: components.index("*")] if "*" in components else components
    stars = components[len(fixed) :]
    if any(star != "*" for star in stars):
        raise ValueError(f"in the pattern {quoted(value)}, a * may be followed only by another, up to {count} parts")
    if not body or (not stars and len(fixed) < count):
        raise ValueError(f"the pattern {quoted(value)} needs {count} parts after its scheme, each a value or a *")
    start = f"{scheme}:" + ("".join(f"{component}." for component in fixed) if stars else body)
    matches = [Match(ID + start, bool(stars))]
    if classes:
        matches.append(Match(PATTERN + start, bool(stars)))
    return matches + (_link_patterns(scheme, fixed, classes) if stars else [Match(as_link(ID + start))])


def _link_patterns(name: str, fixed: list[str], classes: bool) -> list[Match]:
    scheme = SCHEMES.get(name)
    if scheme is None or name == "lgtin" or (fixed and not (fixed[0].isascii() and fixed[0].isdigit())):
        return []
    if len(fixed) > 1:
        heads = [key + "".join(fixed[2:])] if (key := gs1_key(name, *fixed[:2])) else []
    elif fixed:
        firsts = list("0123456789") if scheme.indicator else [scheme.lead]
        heads = [first + fixed[0] for first in firsts]
    else:
        heads = [""]
    rest = "" if name == "cpi" and len(fixed) > 1 else "[^/]*"
    if scheme.serial.isdigit():
        rest += f"(/{scheme.serial}/.*)" + ("?" if name == "sgln" or (classes and name != "upui") else "")
    return [Match(f"{HOST}/{scheme.ai}/{head}", True, rest + "$") for head in heads]
