"""Rows as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import msgspec

Row = Mapping[str, object] | msgspec.Struct  # a Struct's columns have the names that it has in JSON

WARNING = "warning"
INCOMPLETE = "This table is incomplete."
_ROWS_AT_A_TIME = 2000  # so that no single call keeps other threads waiting
_FORMULA_STARTS = ("=", "+", "-", "@")
_WRITTEN_AS_THEY_ARE = {type(None), bool, int, float, Decimal}


def reply_as_csv(columns: Sequence[str], rows: Sequence[Row], reply: Mapping[str, Any]) -> bytes:
    """The rows of a JSON reply. If that is `truncated` or has `warnings`, the first row says so, in a last column.

    A row of its own would be counted and summed with the others. So one is added only to a table that has none.
    """
    notes = [INCOMPLETE] if reply.get("truncated") else []
    notes += reply.get("warnings", ())
    first = _fields_of(rows[0]) if rows else {}
    if notes:
        columns = list(dict.fromkeys([*columns, WARNING]))
        first = {**first, WARNING: " ".join(notes)}
    parts = [as_csv(columns, [first] if rows or notes else [])]
    for start in range(1, len(rows), _ROWS_AT_A_TIME):
        parts.append(as_csv(columns, rows[start : start + _ROWS_AT_A_TIME], has_headings=False))
    return b"".join(parts)


def as_csv(columns: Sequence[str], rows: Iterable[Row], has_headings: bool = True) -> bytes:
    writer = csv.writer(output := io.StringIO())
    if has_headings:
        writer.writerow(columns)
    for row in rows:
        values = map(_fields_of(row).get, columns)
        writer.writerow([each if type(each) in _WRITTEN_AS_THEY_ARE else _cell(each) for each in values])
    return output.getvalue().encode()


def _fields_of(row: Row) -> Mapping[str, object]:
    if isinstance(row, msgspec.Struct):
        fields: Mapping[str, object] = msgspec.to_builtins(row, builtin_types=[Decimal])
        return fields
    return row


def _cell(value: object) -> object:
    """A spreadsheet runs text that begins like a formula. An apostrophe before it keeps it text."""
    if isinstance(value, str):
        looks_like_formula = value.startswith(("\t", "\r")) or value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if looks_like_formula else value
    if isinstance(value, list | tuple):
        return _cell(" ".join(map(str, value)))
    return value
