"""Decides which read points to move, so that each shard takes an equal share of the writes."""

from collections.abc import Sequence
from typing import NamedTuple

TOLERANCE = 1.04  # of the mean
_LEAST_GAIN = 0.01  # of the mean: a move has a cost


class Move(NamedTuple):
    """A run of read points, and the shard that is to get it."""

    start: int
    stop: int  # the read points from `start` to just before `stop`
    to: str


def next_move(weights: Sequence[int], owners: Sequence[str], shards: Sequence[str], longest: int) -> Move | None:
    """The best run of neighbouring read points to give the emptiest shard, or None if none is worth it.

    A run is one range, and so one migration however many read points it holds.
    """
    loads = dict.fromkeys(shards, 0)
    for weight, owner in zip(weights, owners, strict=True):
        if owner in loads:
            loads[owner] += weight
    emptiest = min(shards, key=loads.__getitem__)
    for fullest in sorted(shards, key=loads.__getitem__, reverse=True):
        mean = sum(loads.values()) / len(loads)
        if fullest == emptiest or loads[fullest] <= mean * TOLERANCE:
            return None
        wanted = min(loads[fullest] - mean, mean - loads[emptiest])
        # Anything below the gap between the two brings them closer, so moves cannot go round in a circle.
        fits = [
            (abs(weight - wanted), stop - start, start, stop)
            for start, stop, weight in _runs(weights, [owner == fullest for owner in owners], wanted, longest)
            if 0 < weight < loads[fullest] - loads[emptiest] - mean * _LEAST_GAIN
        ]
        if fits:
            return Move(*min(fits)[2:], emptiest)
        # It holds one read point that outweighs a fair share. The other shards can still be evened out.
        del loads[fullest]
    return None


def _runs(weights: Sequence[int], movable: Sequence[bool], wanted: float, longest: int) -> list[tuple[int, int, int]]:
    """For each end, the runs just above and just below the wanted weight."""
    runs = []
    start = weight = 0
    for stop, (last, allowed) in enumerate(zip(weights, movable, strict=True), 1):
        if not allowed:
            start, weight = stop, 0
            continue
        weight += last
        while stop - start > longest or weight - weights[start] >= wanted:
            weight -= weights[start]
            start += 1
        runs += [(start, stop, weight), (start + 1, stop, weight - weights[start])]
    return runs
