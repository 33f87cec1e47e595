"""CSV and Excel files. The header is the first row that has all the source's columns."""

import csv
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from io import BytesIO, StringIO
from itertools import islice

from python_calamine import CalamineError, CalamineWorkbook

from epcis_repo.formats.decoding import unreadable, utf8_chunks
from epcis_repo.model.errors import CaptureLimitError, DocumentError
from epcis_repo.model.findings import Finding
from epcis_repo.model.messages import quoted
from epcis_repo.sources.formats.rows import Row, RowReader, names_in
from epcis_repo.sources.model import Source
from epcis_repo.sources.reads import Contents

Cells = Sequence[object]
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip file, as .xlsx is, and the container of .xls
_SEPARATORS = ",;\t|"
_A_TIME = re.compile(r"\d:\d\d|\d{10}")
_MOST_ROWS_ABOVE = 200  # the header
_GROWTH = 8  # a workbook's parts may take this many times the limit on a body


def is_workbook(body: bytes) -> bool:
    return body.startswith(_WORKBOOKS)


def read_table(body: bytes, source: Source, contents: Contents, most_bytes: int, arrival: datetime) -> None:
    """Every sheet that has the columns is read."""
    columns, seen = names_in(source), list[Cells]()
    is_csv, is_found = not is_workbook(body), False
    for sheet, lines in _ways_to_split(body, source, most_bytes) if is_csv else _sheets_of(body, most_bytes):
        numbered = enumerate(lines, 1)
        for _, header in islice(numbered, _MOST_ROWS_ABOVE):
            seen.append(header)
            if not _missing_from(header, columns):
                rows = list(_rows_below(header, numbered, columns, sheet, contents, is_csv))
                RowReader(source, contents, arrival).read(rows)
                is_found = True
                break
        else:
            if not is_csv and lines:
                contents.warn(f"A sheet without the source's columns was left out: {sheet.removesuffix(', ')}")
        if is_found and is_csv:
            return
    if not is_found:
        raise _no_header(seen, columns)


def _ways_to_split(body: bytes, source: Source, most_bytes: int) -> Iterator[tuple[str, Iterable[Cells]]]:
    chunks = utf8_chunks(
        BytesIO(body), most_bytes, source.encoding, "give the source an encoding, such as windows-1252"
    )
    text = b"".join(chunks).decode().removeprefix("\ufeff")
    for separator in _SEPARATORS:
        yield "", _lines_of(text, separator)


def _lines_of(text: str, separator: str) -> Iterator[Cells]:
    lines = csv.reader(StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        for cells in lines:
            if any("\n" in each and _holds_a_row(each, separator) for each in cells):
                raise csv.Error("a cell runs on over the rows below it")
            yield cells
    except csv.Error as error:
        raise unreadable(f"a quotation mark is not closed, or it is no table ({error})", lines.line_num) from None


def _holds_a_row(cell: str, separator: str) -> bool:
    return any(separator in line and _A_TIME.search(line) for line in cell.splitlines()[1:])


def _sheets_of(body: bytes, most_bytes: int) -> Iterator[tuple[str, Iterable[Cells]]]:
    try:
        if zipfile.is_zipfile(BytesIO(body)):
            _check_unpacked_size(body, _GROWTH * most_bytes)
        with CalamineWorkbook.from_filelike(BytesIO(body)) as workbook:
            for name in workbook.sheet_names:
                sheet = workbook.get_sheet_by_name(name, load_merged_cells=False)
                yield f"sheet {quoted(name)}, ", sheet.to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise unreadable(f"it is not a workbook that can be opened ({error})") from None


def _check_unpacked_size(body: bytes, most_bytes: int) -> None:
    if sum(each.file_size for each in zipfile.ZipFile(BytesIO(body)).infolist()) > most_bytes:
        raise CaptureLimitError(f"The workbook unpacks to over {most_bytes >> 20} MiB. Split it.")


def _folded(cell: object) -> str:
    """Neither the letter case nor the spaces of a heading count."""
    return "".join(unicodedata.normalize("NFKC", str(cell).replace("º", "°")).casefold().split())


def _missing_from(header: Cells, columns: list[str]) -> list[str]:
    headings = set(map(_folded, header))
    return [name for name in columns if _folded(name) not in headings]


def _rows_below(
    header: Cells, lines: Iterator[tuple[int, Cells]], columns: list[str], sheet: str, contents: Contents, is_csv: bool
) -> Iterator[Row]:
    headings = list(map(_folded, header))
    for name in columns:
        if headings.count(_folded(name)) > 1:
            raise unreadable(f"{sheet}the header has the column {quoted(name)} twice. Rename one")
    places = {name: headings.index(_folded(name)) for name in columns}
    width = max(place for place, heading in enumerate(headings) if heading) + 1
    for number, cells in lines:
        values = {name: cells[place] for name, place in places.items() if place < len(cells)}
        place = f"{sheet}row {number}"
        if cells == header or not any(str(each).strip() for each in cells):
            continue
        if is_csv and any(str(each).strip() for each in cells[width:]):
            contents.fault(place, "it has more cells than the header. A value that holds the separator needs quotes")
        else:
            yield Row(place, values)


def _no_header(seen: list[Cells], columns: list[str]) -> DocumentError:
    def fit(cells: Cells) -> tuple[int, int]:
        return -len(_missing_from(cells, columns)), sum(bool(str(each).strip()) for each in cells)

    best = max(seen, key=fit, default=())
    headings = ", ".join(quoted(str(each)) for each in best[:30] if str(each).strip()) or "nothing"
    missing = " and ".join(map(quoted, _missing_from(best, columns)))
    cause = f"no header has the column {missing}. The likeliest header has {headings}"
    return DocumentError("The table does not have the source's columns.", [Finding(cause)])
