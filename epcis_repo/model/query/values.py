"""The values of query parameters, as the bindings send them and as conditions hold them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Literal, NamedTuple

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.events.extension_values import parse_moment, parse_number
from epcis_repo.model.loose_times import exact_time, with_zone
from epcis_repo.model.messages import quoted
from epcis_repo.model.times import Instant, parse_instant

_LOST_PLUS = re.compile(r" (?=\d\d:\d\d$)")
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")

Kind = Literal["text", "number", "time"]
Scalar = str | int | float | datetime


class Typed(NamedTuple):
    """Values whose sender said what they are, as SOAP and JSON can and a URL cannot."""

    kind: Kind
    texts: tuple[str, ...]


RawValue = str | Typed | Sequence[str]  # in REST, a lone string is a list joined by |


def texts_of(name: str, raw: RawValue) -> list[str]:
    """Trimmed, and without the empty ones, which count as omitted."""
    if isinstance(raw, Typed):
        raw = raw.texts
    items = [raw] if isinstance(raw, str) else raw
    for item in (name, *items):
        if _UNSTORABLE.search(item):
            raise QueryParameterError(f"{name[:80]!a}: {item[:80]!a} holds a character that no event can hold.")
    return [text for item in items if (text := item.strip())]


def parse_time(text: str) -> Instant:
    """An offset's + that was not percent-encoded arrives as a space."""
    return parse_instant(_LOST_PLUS.sub("+", text))


def parse_typed_time(text: str) -> Instant:
    """As people give it, outside the standard's parameters. A date stands for its start, and no zone for UTC."""
    text = _LOST_PLUS.sub("+", text) if re.search(r":\d\d(?:\.\d+)? \d\d:\d\d$", text) else text
    exact = exact_time(text) or exact_time(f"{text} 00:00")
    if exact is None:
        raise ValueError(f"{quoted(text)} is not a date such as 2024-05-02, or a time such as 2024-05-02 07:15")
    return parse_instant(with_zone(exact, "Z"))


def parse_amount(text: str) -> int | float:
    try:
        return parse_number(text)
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a number") from None


def parse_count(text: str) -> int:
    if not re.fullmatch(r"\+?[0-9]{1,15}", text):
        raise ValueError(f"{quoted(text)} is not a whole number of 0 or more")
    return int(text)


def parse_flag(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{quoted(text)} is not true or false")
    return text.lower() in ("true", "1")


def meanings(text: str, kind: Kind | None) -> list[Scalar]:
    """What an extension's value may be compared as. With no `kind` that is text, and a number or time if it is one."""
    found: list[Scalar] = [text] if kind in (None, "text") else []
    if kind == "number" or (kind is None and not re.fullmatch(r"0\d+", text)):
        with suppress(ValueError):
            found.append(parse_number(text))
    if kind in (None, "time"):
        with suppress(ValueError):
            found.append(parse_moment(_LOST_PLUS.sub("+", text)))
    if not found:
        raise ValueError(f"{quoted(text)} is not a {kind}")
    return found
