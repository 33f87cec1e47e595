"""Rows as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]], has_headings: bool = True) -> bytes:
    writer = csv.writer(output := io.StringIO())
    if has_headings:
        writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return output.getvalue().encode()


def _cell(value: object) -> object:
    """A spreadsheet runs text that begins like a formula. An apostrophe before it keeps it text."""
    looks_like_formula = isinstance(value, str) and (value[:1] in ("\t", "\r") or value.lstrip()[:1] in tuple("=+-@"))
    return f"'{value}" if looks_like_formula else value
