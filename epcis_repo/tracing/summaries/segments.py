"""The stored form of one window's change to one day of one summary: compressed JSON."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain
from typing import Any

import msgspec
import zstandard

from epcis_repo.history.records import DAY
from epcis_repo.model.times import Nanos
from epcis_repo.tracing.shipments import Shipments, ShippedGoods
from epcis_repo.tracing.summaries.model import SummaryKind, Tallies

_HOUR = 3600 * 10**9  # in nanoseconds
Segments = dict[tuple[SummaryKind, int], bytes]  # by the number of the day

_shipments = msgspec.json.Decoder(list[tuple[tuple[str, int, str, bool], Decimal]])
_stays = msgspec.json.Decoder(list[tuple[tuple[str, int, float | None], int]])


def segments_of(change: Tallies) -> Segments:
    """Equal changes give equal bytes. A visit is filed under its arrival."""
    entries = defaultdict[tuple[SummaryKind, int], list[bytes]](list)
    tallies: list[Any] = [change.shipments, *change.stays]
    for kind, tally in zip(SummaryKind, tallies, strict=True):
        for key, count in tally.items():
            if count:
                entries[kind, key[1] // DAY].append(msgspec.json.encode((key, count)))
    return {key: zstandard.compress(b"[%b]" % b",".join(sorted(some))) for key, some in entries.items()}


def shipments_in(segments: Iterable[bytes], start: Nanos, end: Nanos) -> Shipments:
    """Those that count in this span, added up by the hour, so that a year of them takes little memory."""
    totals: defaultdict[tuple[str, int, str, bool], Decimal] = defaultdict(Decimal)
    entries = chain.from_iterable(map(_shipments.decode, _unpacked(segments)))
    for (product, time, uom, is_restated), amount in entries:
        if start <= time <= end:
            totals[product, time - time % _HOUR, uom, is_restated] += amount
    shipments = {
        ShippedGoods(product, Nanos(hour), uom, is_restated): amount
        for (product, hour, uom, is_restated), amount in totals.items()
    }
    return defaultdict(Decimal, shipments)


def stays_in(segments: Iterable[bytes]) -> Iterator[tuple[tuple[str, int, float | None], int]]:
    return chain.from_iterable(map(_stays.decode, _unpacked(segments)))


def _unpacked(segments: Iterable[bytes]) -> Iterator[bytes]:
    return map(zstandard.ZstdDecompressor().decompress, segments)
