"""A body's way from bytes to sightings and events. It needs no database, and runs in a worker."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from io import BytesIO
from typing import NamedTuple

from msgspec.structs import replace

from epcis_repo.formats.decoding import utf8_chunks
from epcis_repo.model.errors import CaptureLimitError, EpcisError
from epcis_repo.model.identifiers.epc_patterns import matcher
from epcis_repo.model.messages import quoted
from epcis_repo.model.times import format_utc
from epcis_repo.settings import MIB
from epcis_repo.sources.events import event_of_entry
from epcis_repo.sources.formats.ale import read_ale
from epcis_repo.sources.formats.paths import read_json
from epcis_repo.sources.formats.readers import read_impinj, read_zebra
from epcis_repo.sources.formats.tables import read_table
from epcis_repo.sources.formats.times import with_fixed_offset
from epcis_repo.sources.model import Source
from epcis_repo.sources.reads import Contents, Entry, Read
from epcis_repo.sources.sightings import Sighting, sightings_in

MAX_BODY_BYTES = 32 * MIB
MOST_SIGHTINGS = 100_000  # in one body
MOST_ROWS = 500_000  # with readings, in one body
_FURTHEST_AHEAD = timedelta(days=1)
_CLOCK_IS_SET_FROM = 2005  # the year


@dataclass
class Batch:
    """What some bodies of one source hold."""

    sightings: list[Sighting] = field(default_factory=list)
    events: list[bytes] = field(default_factory=list)  # of the rows that are events by themselves
    reads: int = 0  # tags and rows, with those that the source does not keep
    filtered: int = 0
    latest: datetime | None = None
    warnings: list[str] = field(default_factory=list)
    refused: dict[int, EpcisError] = field(default_factory=dict)  # by the body's place among them


class Body(NamedTuple):
    """A request's body or a message."""

    data: bytes
    arrival: datetime


def read_bodies(bodies: Sequence[Body], name: str, source: Source) -> Batch:
    batch, reads, events = Batch(), list[Read](), Counter[bytes]()
    for number, (body, arrival) in enumerate(bodies):
        try:
            contents = _contents_of(body, source, arrival)
        except EpcisError as error:
            batch.refused[number] = error
            continue
        count = len(contents.reads) + len(contents.entries)
        _keep_the_wanted(contents, source)
        times = [each.time for each in contents.reads] + [each.time for each in contents.entries]
        _warn_of_the_clock(times, arrival, contents)
        reads += contents.reads
        for event, times_in_body in _events_of(contents.entries, source).items():  # `|=` would go through them all
            events[event] = max(events[event], times_in_body)
        batch.reads += count
        batch.filtered += count - len(times)
        batch.latest = max(filter(None, [batch.latest, *times]), default=None)
        batch.warnings += contents.findings.warnings
    batch.events = list(events.elements())
    batch.sightings = [
        replace(each, time=_in_own_zone(each.time, source)) for each in sightings_in(reads, name, source)
    ]
    if len(batch.sightings) > MOST_SIGHTINGS:
        raise CaptureLimitError(f"The body has over {MOST_SIGHTINGS:,} sightings. Split it.")
    return batch


def _contents_of(body: bytes, source: Source, arrival: datetime) -> Contents:
    contents = Contents()
    if not body.strip():  # a heartbeat
        return contents
    if source.format == "table":
        read_table(body, source, contents, MAX_BODY_BYTES, arrival)
    elif source.format == "ale":
        read_ale(body, source, contents, MAX_BODY_BYTES)
    else:
        text = b"".join(utf8_chunks(BytesIO(body), MAX_BODY_BYTES, source.encoding, "give the source an encoding"))
        if source.format == "json":
            read_json(text, source, contents, arrival)
        elif source.format == "impinj":
            read_impinj(text, source, contents)
        else:
            read_zebra(text, source, contents)
    contents.raise_faults()
    if len(contents.entries) > MOST_ROWS:
        raise CaptureLimitError(f"The body has over {MOST_ROWS:,} rows. Split it.")
    return contents


def _keep_the_wanted(contents: Contents, source: Source) -> None:
    if source.patterns:
        is_wanted = _matching_any(source.patterns)
        contents.reads = [each for each in contents.reads if is_wanted(each.epc)]
        contents.entries = [each for each in contents.entries if not each.epc or is_wanted(each.epc)]
    if source.min_rssi is not None:
        if any(each.rssi is None for each in contents.reads):
            contents.warn("Reads with no signal strength were kept, although the source has a minRssi")
        contents.reads = [each for each in contents.reads if each.rssi is None or each.rssi >= source.min_rssi]
    if source.antennas and not (source.read_point or source.biz_location):
        for antenna in sorted({each.antenna for each in contents.reads} - source.antennas.keys()):
            contents.warn(f"The source does not list the antenna {quoted(antenna)}, so its events have no place")


@lru_cache(maxsize=64)
def _matching_any(patterns: tuple[str, ...]) -> Callable[[str], bool]:
    tests = list(map(matcher, patterns))
    return lru_cache(maxsize=4096)(lambda epc: any(matches(epc) for matches in tests))


def _warn_of_the_clock(times: list[datetime], arrival: datetime, contents: Contents) -> None:
    for time in (min(times), max(times)) if times else ():
        if time.year < _CLOCK_IS_SET_FROM or time > arrival + _FURTHEST_AHEAD:
            contents.warn(f"A read is of {format_utc(time)!r}. Check the device's clock, and the source's dateOrder")


def _events_of(entries: list[Entry], source: Source) -> Counter[bytes]:
    """Two scans of a product in one second are two, and a row of readings that is repeated is one."""
    events = Counter[bytes]()
    for entry in entries:
        event = event_of_entry(replace(entry, time=_in_own_zone(entry.time, source)), source)
        events[event] = 1 if entry.values else events[event] + 1
    return events


def _in_own_zone(time: datetime, source: Source) -> datetime:
    return with_fixed_offset(time.astimezone(source.zone)) if source.zone else time
