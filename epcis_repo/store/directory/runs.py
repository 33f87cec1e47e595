"""The directory's sorted runs, and when they are merged. An entry is one number: a serial's hash, then an epoch."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from epcis_repo.store.events.serial_keys import EPOCH_BITS, HASH_BITS

ENTRY_BITS = HASH_BITS + EPOCH_BITS
BLOCK_ENTRIES = 1024  # at most, on average
RATIO = 6  # a run is left alone while it is this many times as large as all later ones together
_EPOCH_MASK = (1 << EPOCH_BITS) - 1
_BLOCK_BITS = 32  # of a block's _id


class SortedRun(NamedTuple):
    """Entries in order. They never change, and the first `bits` of each say which block it is in."""

    number: int
    entries: int
    bits: int

    @classmethod
    def sized_for(cls, number: int, entries: int) -> "SortedRun":
        return cls(number, entries, (max(entries - 1, 0) // BLOCK_ENTRIES).bit_length())

    def block_of(self, entry: int) -> int:
        """Its _id."""
        return first_block(self.number) + (entry >> (ENTRY_BITS - self.bits))

    def has(self, block_id: int) -> bool:
        return block_id >> _BLOCK_BITS == self.number

    def blocks_between(self, low: int, high: int) -> range:
        return range(self.block_of(low), self.block_of(high - 1) + 1)

    def blocks_of(self, entries: Sequence[int], low: int, high: int) -> Iterator[tuple[int, bytes]]:
        """Those from `low` up to `high`, which are where blocks begin. An empty one is stored too."""
        width = 2 ** (ENTRY_BITS - self.bits)
        for start in range(low, high, width):
            yield self.block_of(start), array("Q", between(entries, start, start + width)).tobytes()


def first_block(run_number: int) -> int:
    return run_number << _BLOCK_BITS


def entry_of(serial_hash: int, epoch: int = 0) -> int:
    return serial_hash << EPOCH_BITS | epoch


def epoch_in(entry: int) -> int:
    return entry & _EPOCH_MASK


def entries_in(data: bytes) -> Sequence[int]:
    return memoryview(data).cast("Q")  # little-endian, as every machine is that MongoDB is built for


def between(entries: Sequence[int], low: int, high: int) -> Sequence[int]:
    return entries[bisect_left(entries, low) : bisect_left(entries, high)]


def matches_in(block: bytes, wanted: Iterable[int]) -> Iterator[tuple[int, int]]:
    """`wanted` are entries with the epoch 0. It yields each with every epoch that the block has for its hash."""
    entries = entries_in(block)
    size = len(entries)
    for each in wanted:
        at = bisect_left(entries, each)
        while at < size and entries[at] - each <= _EPOCH_MASK:
            yield each, entries[at] - each
            at += 1


def due_to_merge(runs: Sequence[SortedRun]) -> Sequence[SortedRun]:
    """The latest ones, or none. The sizes then fall geometrically, so the runs grow with the logarithm of the data."""
    later = sum(each.entries for each in runs)
    for position, run in enumerate(runs[:-1]):
        later -= run.entries
        if run.entries < RATIO * later:
            return runs[position:]
    return ()
