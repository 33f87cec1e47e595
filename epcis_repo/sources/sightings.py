"""Tells the sightings in some reads, and whether each goes on from earlier ones. It does no I/O.

Time is cut into slots as long as the source's quiet time. All reads of a tag in one slot are of one sighting, so the
first and the last of them say all that matters. Those two are the tag's presence in that slot.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from hashlib import blake2b
from operator import attrgetter
from typing import NamedTuple

import msgspec
from msgspec import Struct

from epcis_repo.sources.model import Meaning, Source
from epcis_repo.sources.reads import Read

_SLOT_BYTES = 5


class Seconds(NamedTuple):
    """The first and the last second in which a tag was read, counted from 1970."""

    first: int
    last: int

    def covers(self, other: "Seconds") -> bool:
        return self.first <= other.first and other.last <= self.last

    def joined(self, other: "Seconds") -> "Seconds":
        return Seconds(min(self.first, other.first), max(self.last, other.last))


Presences = dict[bytes, Seconds]  # by the slot, and then a digest of the source, the meaning and the tag


class Sighting(Struct, array_like=True):
    """Reads of one tag with one meaning, with no quiet time between them."""

    epc: str
    meaning: Meaning
    time: datetime  # of the first
    presences: Presences  # in time order

    @property
    def neighbours(self) -> tuple[bytes, bytes]:
        """The keys of the slots before and after it."""
        return _shifted(next(iter(self.presences)), -1), _shifted(next(reversed(self.presences)), 1)

    def goes_on_from(self, known: Mapping[bytes, Seconds], quiet_seconds: int) -> bool:
        """Or leads up to them, since bodies can come in any order."""
        if any(key in known for key in self.presences):
            return True
        before, after = map(known.get, self.neighbours)
        own = list(self.presences.values())
        if before and own[0].first - before.last <= quiet_seconds:
            return True
        return bool(after and after.first - own[-1].last <= quiet_seconds)


def sightings_in(reads: Iterable[Read], name: str, source: Source) -> list[Sighting]:
    """Antennas that mean the same are one."""
    by_antenna = defaultdict[str, defaultdict[str, list[datetime]]](lambda: defaultdict(list))
    for read in reads:
        by_antenna[read.antenna][read.epc].append(read.time)
    by_meaning = defaultdict[Meaning, defaultdict[str, list[datetime]]](lambda: defaultdict(list))
    for antenna, tags in by_antenna.items():
        same = by_meaning[source.meaning_at(antenna)]
        for epc, times in tags.items():
            same[epc] += times
    found = []
    for meaning, tags in by_meaning.items():
        start = msgspec.json.encode([name, meaning, source.quiet_seconds])
        for epc, times in tags.items():
            digest = blake2b(start + epc.encode(), digest_size=12).digest()
            found += _sightings_of(epc, meaning, times, digest, source.quiet_seconds)
    return sorted(found, key=attrgetter("time", "epc"))


def _sightings_of(epc: str, meaning: Meaning, times: list[datetime], digest: bytes, quiet: int) -> list[Sighting]:
    earliest: dict[int, datetime] = {}  # in each second
    for time in sorted(times, reverse=True):
        earliest[int(time.timestamp())] = time
    found: list[Sighting] = []
    last = 0
    for second in sorted(earliest):
        if not found or second - last > quiet:
            found.append(Sighting(epc, meaning, earliest[second], {}))
        key, last = _key(second // quiet, digest), second
        presences = found[-1].presences
        presences[key] = Seconds(presences[key].first if key in presences else second, second)
    return found


def _key(slot: int, digest: bytes) -> bytes:
    """The slot comes first, so that new keys are near each other in the index."""
    return slot.to_bytes(_SLOT_BYTES, signed=True) + digest


def _shifted(key: bytes, slots: int) -> bytes:
    return _key(int.from_bytes(key[:_SLOT_BYTES], signed=True) + slots, key[_SLOT_BYTES:])
