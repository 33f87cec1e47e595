"""EPC patterns, as the MATCH_ parameters use them."""

from typing import NamedTuple

from epcis_repo.model.findings import quoted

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
_COMPONENTS = {scheme: count for count, schemes in _SCHEMES_BY_COMPONENTS.items() for scheme in schemes.split()}


class Match(NamedTuple):
    """Matches one identifier, or with `is_prefix` all that begin with `text`."""

    text: str
    is_prefix: bool = False


def parse_match(value: str, *, classes: bool) -> list[Match]:
    """The ways in which a stored identifier can satisfy `value`. A stored class may itself be a pattern."""
    if not value.startswith(PATTERN):
        return [Match(value)]
    if len(value) > _MAX_PATTERN_LENGTH:
        raise ValueError(f"the pattern {quoted(value)} is longer than {_MAX_PATTERN_LENGTH:,} characters")
    scheme, _, body = value.removeprefix(PATTERN).partition(":")
    count = _COMPONENTS.get(scheme, body.count(".") + 1)
    components = body.split(".", count - 1)
    fixed = components[: components.index("*")] if "*" in components else components
    stars = components[len(fixed) :]
    if any(star != "*" for star in stars):
        raise ValueError(f"in the pattern {quoted(value)}, a * may be followed only by another, up to {count} parts")
    if not body or (not stars and len(fixed) < count):
        raise ValueError(f"the pattern {quoted(value)} needs {count} parts after its scheme, each a value or a *")
    start = f"{scheme}:" + ("".join(f"{component}." for component in fixed) if stars else body)
    return [Match(kind + start, bool(stars)) for kind in ((ID, PATTERN) if classes else (ID,))]
