"""Two bytes of each entry of the blocks that a bulk reader has read. They show that most new serials are not there.

Without them, each window of the summaries would read about as many blocks as it has new serial numbers.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from epcis_repo.settings import MIB
from epcis_repo.store.directory.runs import SortedRun
from epcis_repo.store.events.serial_keys import EPOCH_BITS

MOST_BYTES = 128 * MIB  # enough for 60 million entries
_FIRST = EPOCH_BITS // 8  # of an entry's bytes. They are its hash's last two, which do not decide its block.


class Fingerprints:
    """One process's. Blocks never change, so they hold for as long as their run does."""

    def __init__(self) -> None:
        self._of: dict[int, bytes] = {}
        self._bytes = 0

    def keep_only(self, runs: Sequence[SortedRun]) -> None:
        self._of = {block: each for block, each in self._of.items() if any(run.has(block) for run in runs)}
        self._bytes = sum(map(len, self._of.values()))

    def lacking(self, block_ids: Iterable[int]) -> list[int]:
        """None once it is full. Every window needs them all, so dropping the oldest would not help."""
        return [each for each in block_ids if each not in self._of and self._bytes < MOST_BYTES]

    def add(self, blocks: Mapping[int, bytes]) -> None:
        for block_id, block in blocks.items():
            pairs = bytearray(len(block) // 4)
            pairs[0::2], pairs[1::2] = block[_FIRST::8], block[_FIRST + 1 :: 8]
            self._of[block_id] = bytes(pairs)
            self._bytes += len(pairs)

    def most_matches(self, wanted: Mapping[int, Sequence[int]]) -> dict[int, float]:
        """For each entry that is wanted of some blocks, no fewer than they have with its hash."""
        counts = defaultdict[int, float](int)
        for block_id, entries in wanted.items():
            pairs = self._of.get(block_id)
            for each in entries:
                counts[each] += math.inf if pairs is None else pairs.count(_pair_of(each))
        return counts

    def may_have(self, block_id: int, entries: Sequence[int]) -> bool:
        pairs = self._of.get(block_id)
        return pairs is None or any(_pair_of(each) in pairs for each in entries)


def _pair_of(entry: int) -> bytes:
    return (entry >> EPOCH_BITS & 0xFFFF).to_bytes(2, "little")
