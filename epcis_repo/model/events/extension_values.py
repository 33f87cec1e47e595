"""Typed values derived from an extension's text: numbers, lists of readings, times and positions.

Text with two possible readings, such as `28,5`, yields no typed value.
"""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from decimal import MAX_PREC, Context, Decimal
from functools import lru_cache

from epcis_repo.model.events.event import Field
from epcis_repo.model.sensors.geo import Position, parse_positions
from epcis_repo.model.times import parse_instant

_EXACT = Context(prec=MAX_PREC, traps=[])
Value = int | float | bool | datetime | Position

_NUMBER = r"[+-]?+(?:\d++(?>\.\d*+)?+|\.\d++)(?>[eE][+-]?\d++)?+"
_FIRST_OF_A_VALUE = frozenset("0123456789+-.g")  # the last is for a geo: URI
_ONE_NUMBER = re.compile(_NUMBER, re.ASCII)
_SPACED_LIST = re.compile(rf"{_NUMBER}(?>(?:\s*,\s+|\s*;\s*){_NUMBER})++", re.ASCII)
_TIGHT_LIST = re.compile(rf"{_NUMBER}(?>,{_NUMBER})++", re.ASCII)
# Could be one number with a decimal comma or with thousands marks: 28,5 and 1,234,567.5 and 1.234,5
_ONE_NUMBER_WITH_COMMAS = re.compile(r"[+-]?(?:\d+,\d+|\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d+)?|\d{1,3}(?:\.\d{3})+,\d+)")
_ZERO_PADDED_CODE = re.compile(r"0\d+")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PLACE = r"(?:position|location|coord|coordinate)s?"
_POSITION_WORD = re.compile(rf"(?:gps|gnss|geo)(?:{_PLACE}|loc|pos|point|data|track|fix)?|{_PLACE}")
_BOTH_AXES = re.compile(r"lat(?:itude)?[_-]?(?:lon|lng)", re.IGNORECASE)

_INTEGER_TYPES = "integer int long short byte unsignedLong unsignedInt unsignedShort unsignedByte"
_SIGNED_TYPES = "positiveInteger negativeInteger nonPositiveInteger nonNegativeInteger"
NUMBER_TYPES = frozenset(f"decimal double float {_INTEGER_TYPES} {_SIGNED_TYPES}".split())


def typed_values(field: Field) -> Sequence[Value]:
    """What the field's text plainly means; empty where it is just text. An `xsi:type` overrules the guess."""
    text = field.text.strip()
    declared = field.declared_type if field.attributes else None
    try:
        if declared is None:
            return _infer(text, field.name)
        if declared in NUMBER_TYPES:
            return [parse_number(text)]
        if declared in ("dateTime", "date"):
            return [parse_moment(text)]
        if declared == "boolean":
            return [text in ("true", "1")]
    except ValueError:
        pass  # out of range, or not what it first looked like
    return ()


def _infer(text: str, name: str) -> Sequence[Value]:
    if text[:1] not in _FIRST_OF_A_VALUE:
        return ()
    if "," not in text and _ONE_NUMBER.fullmatch(text):
        return () if _ZERO_PADDED_CODE.fullmatch(text) else [parse_number(text)]
    if _SPACED_LIST.fullmatch(text) or (_TIGHT_LIST.fullmatch(text) and not _ONE_NUMBER_WITH_COMMAS.fullmatch(text)):
        # Only its name tells "37.5, 127.0" as a position from two readings.
        if names_a_position(name):
            return parse_positions(text, bare_pairs=True)
        return _numbers(text.replace(";", ","))
    if text[4:5] == "-" and text[10:11] in ("T", ""):
        return [parse_moment(text)]
    return parse_positions(text, bare_pairs=names_a_position(name))


def _numbers(text: str) -> list[int | float]:
    items = text.split(",")
    if text.count(".") == len(items):
        fractions: list[int | float] = list(map(float, items))
        if math.isfinite(sum(fractions)):
            return fractions
    return list(map(parse_number, items))


@lru_cache(maxsize=1024)
def names_a_position(name: str) -> bool:
    """By whole words, so that gasComposition is none."""
    return any(_POSITION_WORD.fullmatch(word.lower()) for word in _WORDS.findall(name)) or bool(_BOTH_AXES.search(name))


def parse_moment(text: str) -> datetime:
    """A time, or a date, which stands for its start in UTC."""
    return parse_instant(text if len(text) > len("2024-05-02") else text + "T00:00:00Z").utc


def exact_number(text: str) -> Decimal:
    """`Decimal` itself refuses an exponent of 19 digits, which XML and JSON allow."""
    return _EXACT.create_decimal(text.strip())


def parse_number(text: str) -> int | float:
    """A 64-bit integer or a finite double. Raises ValueError for what neither holds."""
    if "_" in text or not text.isascii():  # Python reads these, and no syntax of ours has them
        raise ValueError(f"{text} is not a number")
    if "." in text or "e" in text or "E" in text:
        number = float(text)
        if math.isfinite(number):
            return number
    elif -(2**63) <= (whole := int(text)) < 2**63:
        return whole
    raise ValueError(f"{text} is out of range")
