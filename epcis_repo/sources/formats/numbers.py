"""Numbers as loggers write them: with either decimal mark, and perhaps with their unit."""

import math
import re
from collections.abc import Iterable

from epcis_repo.model.limits import LARGEST_READING
from epcis_repo.model.messages import quoted
from epcis_repo.model.sensors.units import SYMBOLS

_NO_VALUE = re.compile(r"[-_.?\N{EN DASH}\N{EM DASH}]*|#?n/?a|nan|null|none", re.IGNORECASE)
_WITH_UNIT = re.compile(r"([+-]?[\d.,]*\d(?:e[+-]?\d+)?) ?(\D*)", re.IGNORECASE | re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    ".": re.compile(r"[+-]?(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d+)?(?:e[+-]?\d+)?", re.IGNORECASE),
    ",": re.compile(r"[+-]?(?:\d{1,3}(?:\.\d{3})+|\d*)(?:,\d+)?(?:e[+-]?\d+)?", re.IGNORECASE),
}


def is_missing(value: object) -> bool:
    return value is None or (isinstance(value, str) and bool(_NO_VALUE.fullmatch(value.strip())))


def decimal_mark_in(values: Iterable[object]) -> str | None:
    """The one that a body's numbers show. 1,234 shows none, since its comma could part the thousands."""
    marks, has_doubtful_comma = set[str](), False
    for parts in filter(None, (_parts_of(each) for each in set(values) if isinstance(each, str))):
        fitting = [mark for mark, form in _FORMS.items() if mark in parts[0] and form.fullmatch(parts[0])]
        if _MAY_BE_THOUSANDS.fullmatch(parts[0]):
            has_doubtful_comma |= "," in parts[0]
        else:
            marks.update(fitting)
    if len(marks) == 1:
        return marks.pop()
    return None if marks or has_doubtful_comma else "."


def number_in(value: object, mark: str | None, uom: str | None) -> float:
    """Raises ValueError."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = value
    else:
        number = _number_in_text(str(value), mark, uom)
    if not (abs(number) < LARGEST_READING and math.isfinite(number)):
        raise ValueError(f"{quoted(str(value))} is too large")
    return float(number)


def _number_in_text(text: str, mark: str | None, uom: str | None) -> float:
    parts = _parts_of(text)
    if parts is None:
        raise ValueError(f"{quoted(text)} is not a number")
    digits, unit = parts
    if unit and uom not in (unit, SYMBOLS.get(unit.casefold())):
        raise ValueError(f"{quoted(text)} is not a number in {uom}" if uom else f"{quoted(text)} is not a number")
    if mark is None and re.search("[.,]", digits):
        raise ValueError(f"the decimal mark of {quoted(text)} is not clear. Give the source a decimalMark: . or ,")
    mark = mark or "."
    if not _FORMS[mark].fullmatch(digits):
        raise ValueError(f"{quoted(text)} is not a number with the decimal mark {mark!r}")
    thousands = "," if mark == "." else "."
    return float(digits.replace(thousands, "").replace(",", "."))


def _parts_of(text: str) -> tuple[str, str] | None:
    """The number and its unit."""
    found = _WITH_UNIT.fullmatch(" ".join(text.replace("\N{MINUS SIGN}", "-").split()))
    return (found[1], found[2]) if found else None
