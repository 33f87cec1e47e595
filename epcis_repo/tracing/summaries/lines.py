"""The stored form of stock: a line for each kind of goods in each place, with its changes over time."""

from collections import defaultdict
from decimal import Decimal
from hashlib import sha256
from typing import NamedTuple

import msgspec
from msgspec import Struct

from epcis_repo.history.replay.piles import ZERO
from epcis_repo.model.events.dealings import gln_of
from epcis_repo.model.times import LATEST, Nanos
from epcis_repo.tracing.stock import Changes, Line

MOST_CHANGES = 1000  # in a line itself. The earlier ones go to pages, which never change.
Deltas = list[tuple[Nanos, Decimal]]  # in time order


class DeltaPage(NamedTuple):
    """Some of a line's changes, which are stored apart."""

    step: int  # that wrote it
    number: int
    first: Nanos
    last: Nanos
    total: Decimal


class StoredLine(Struct, array_like=True):
    """A line with its changes."""

    line: Line
    deltas: Deltas = []
    pages: list[DeltaPage] = []

    @property
    def span(self) -> tuple[Nanos, Nanos]:
        """Outside this time there was none."""
        times = [*(time for time, _ in self.deltas), *(time for page in self.pages for time in (page.first, page.last))]
        if not times:
            return LATEST, Nanos(0)
        return min(times), LATEST if self.total_at(LATEST) else max(times)

    def total_at(self, time: Nanos) -> Decimal:
        """But for the pages that have changes on both sides of that time."""
        return sum((page.total for page in self.pages if page.last <= time), total_until(self.deltas, time))

    def pages_around(self, time: Nanos) -> list[DeltaPage]:
        return [page for page in self.pages if page.first <= time < page.last]

    def add(self, change: "StoredLine", step: int) -> dict[DeltaPage, Deltas]:
        """Returns the pages that it has filled."""
        self.line, self.deltas = _as_urns(self.line, change.line), _merged([*self.deltas, *change.deltas])
        filled: dict[DeltaPage, Deltas] = {}
        while len(self.deltas) > MOST_CHANGES:
            some, self.deltas = self.deltas[: MOST_CHANGES // 2], self.deltas[MOST_CHANGES // 2 :]
            filled[DeltaPage(step, len(filled), some[0][0], some[-1][0], total_until(some, LATEST))] = some
        self.pages += filled
        return filled


LineChanges = dict[bytes, StoredLine]  # by the digest of the line's key


def total_until(deltas: Deltas, time: Nanos) -> Decimal:
    return sum((value for since, value in deltas if since <= time), ZERO)


def site_digest(site: str) -> bytes:
    return sha256(site.encode()).digest()[:8]


def changes_by_line(changes: Changes) -> LineChanges:
    deltas = defaultdict[Line, Deltas](list)
    for (line, time), value in changes.items():
        if value:
            deltas[line].append((time, value))
    found: LineChanges = {}
    for line, some in deltas.items():
        digest = site_digest(gln_of(line.place)) + sha256(msgspec.json.encode(line.key)).digest()[:12]
        known = found.setdefault(digest, StoredLine(line))
        known.line, known.deltas = _as_urns(known.line, line), _merged([*known.deltas, *some])
    return {digest: each for digest, each in found.items() if each.deltas}


def _merged(deltas: Deltas) -> Deltas:
    totals = defaultdict[Nanos, Decimal](Decimal)
    for time, value in deltas:
        totals[time] += value
    return sorted((time, value) for time, value in totals.items() if value)


def _as_urns(line: Line, same: Line) -> Line:
    """A place or a product is shown as a URN, if it was ever written as one."""
    product = max(line.goods.product, same.goods.product)
    return line._replace(place=max(line.place, same.place), goods=line.goods._replace(product=product))
