"""Makes reads and readings of rows, which are a table's or those of any device's JSON."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import partial
from typing import NamedTuple, TypeVar

from msgspec import structs

from epcis_repo.history.identity import identity, is_class
from epcis_repo.model.messages import quoted
from epcis_repo.sources.formats.identifiers import device_named, scanned
from epcis_repo.sources.formats.numbers import decimal_mark_in, is_missing, number_in
from epcis_repo.sources.formats.times import as_written, folds_by_order, in_zone
from epcis_repo.sources.model import Measure, Source
from epcis_repo.sources.reads import Contents, Entry, Read

T = TypeVar("T")
_EXACT_DIGITS = 15  # that a spreadsheet keeps of a number


class Row(NamedTuple):
    """Its values are by the names that the source gives: columns or paths."""

    place: str
    values: dict[str, object]


class _ValueError(ValueError):
    """Its message begins with the value's name."""


def names_in(source: Source) -> list[str]:
    """All the columns or paths that the source reads."""
    names = [*structs.astuple(source.value_names), *map(_name_of, source.readings)]
    return list(dict.fromkeys(filter(None, names)))


def _name_of(measure: Measure) -> str:
    return measure.column or measure.path or ""


class RowReader:
    """Reads the rows of one body, or of one sheet."""

    def __init__(self, source: Source, contents: Contents, arrival: datetime) -> None:
        self._source = source
        self._names = source.value_names
        self._contents = contents
        self._arrival = arrival
        self._mark: str | None = source.decimal_mark

    def read(self, rows: Sequence[Row]) -> None:
        names = self._names
        numeric = list(filter(None, [names.rssi, names.quantity, *map(_name_of, self._source.readings)]))
        self._mark = self._mark or decimal_mark_in(row.values.get(name) for row in rows for name in numeric)
        timed = self._with_times(list(filter(self._says_something, rows)))
        folds = {}
        if self._source.zone:
            one_at_a_time = not (names.epc or names.device_id)
            folds = folds_by_order([moment for _, moment in timed], self._source.zone, one_at_a_time)
        for number, (row, moment) in enumerate(timed):
            try:
                self._add(row, in_zone(moment, self._source.zone, folds.get(number)))
            except ValueError as error:
                self._fault(row, error)

    def _says_something(self, row: Row) -> bool:
        wanted = [self._names.epc, *map(_name_of, self._source.readings)]
        if all(is_missing(row.values.get(name or "")) for name in wanted):
            self._contents.warn(f"A row with no value was left out: {row.place!r}")
            return False
        return True

    def _with_times(self, rows: list[Row]) -> list[tuple[Row, datetime]]:
        timed = []
        for row in rows:
            try:
                timed.append((row, self._time_of(row)))
            except ValueError as error:
                self._fault(row, error)
        return timed

    def _time_of(self, row: Row) -> datetime:
        if self._source.use_arrival_time:
            return self._arrival
        day, time = row.values.get(self._names.date or ""), row.values.get(self._names.time or "")
        if is_missing(time):
            raise _ValueError(f"{quoted(self._names.time or '')}: there is no time")
        if isinstance(day, datetime):
            day = day.date()
        if day and isinstance(time, datetime):
            time = time.time()
        elif type(time) is date:  # so a spreadsheet gives midnight
            time = f"{time} 00:00"
        return as_written(f"{day or ''} {time}", self._source)

    def _add(self, row: Row, time: datetime) -> None:
        names = self._names
        epc = self._value(row, names.epc, _identifier_in)
        antenna = self._value(row, names.antenna, _text_of) or ""
        values = tuple(self._readings_in(row))
        is_a_class = bool(epc and is_class(identity(epc)))
        if epc and not (values or is_a_class):
            rssi = self._value(row, names.rssi, lambda value: number_in(value, self._mark, "dBm"))
            self._contents.reads.append(Read(epc, time, antenna, rssi))
            return
        device = self._value(row, names.device_id, lambda value: device_named(_text_of(value)))
        quantity = None
        if is_a_class:
            quantity = self._value(row, names.quantity, lambda value: number_in(value, self._mark, None))
            quantity = 1 if quantity is None else quantity
        self._contents.entries.append(Entry(time, antenna, device, values, epc, quantity))

    def _readings_in(self, row: Row) -> list[tuple[Measure, float | bool]]:
        readings: list[tuple[Measure, float | bool]] = []
        for measure in self._source.readings:
            value = self._value(row, _name_of(measure), partial(self._reading_in, uom=measure.uom))
            if value is not None:
                readings.append((measure, value))
        return readings

    def _reading_in(self, value: object, uom: str | None) -> float | bool:
        return value if isinstance(value, bool) else number_in(value, self._mark, uom)

    def _value(self, row: Row, name: str | None, parse: Callable[[object], T]) -> T | None:
        value = row.values.get(name or "")
        try:
            return None if is_missing(value) else parse(value)
        except ValueError as error:
            raise _ValueError(f"{quoted(name or '')}: {error}") from None

    def _fault(self, row: Row, error: ValueError) -> None:
        if isinstance(error, _ValueError):
            self._contents.fault(row.place, error)
        else:
            self._contents.fault(row.place, f"{quoted(self._names.time or '')}: {error}")


def _text_of(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}"
    return str(value).strip()


def _identifier_in(value: object) -> str:
    text = _text_of(value)
    if isinstance(value, float) and len(text) > _EXACT_DIGITS:
        raise ValueError(f"{value:g} is stored as a number, and has lost its last digits. Save the column as text")
    if isinstance(value, int | float):  # a GTIN's leading zeros are gone
        text = text.zfill(14)
    return scanned(text)
