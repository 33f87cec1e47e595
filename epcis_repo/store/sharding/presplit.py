"""Divides an empty events collection between the shards, so that a bulk load writes to all of them from its start."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from random import Random

from bson import MaxKey, MinKey
from bson.codec_options import CodecOptions
from bson.raw_bson import RawBSONDocument
from pymongo.errors import OperationFailure

from epcis_repo.store.connection import Collection, Document
from epcis_repo.store.events.encoded import split
from epcis_repo.store.sharding.ranges import is_still_clearing, move_range, order_of, rank_of, shard_key
from epcis_repo.store.sharding.shards import ranges_of, shard_names

_RAW = CodecOptions(RawBSONDocument, tz_aware=True)
_LARGEST_SAMPLE = 40_000
_BYTES_A_KEY = 500
_SLACK = 0.1  # of a shard's share: how far a boundary may shift so as to keep a read point on one shard


class KeySample:
    """The shard keys of some of the events, taken evenly by their bytes from however many there are."""

    def __init__(self) -> None:
        self.keys: list[Document] = []
        self._random = Random(0)  # since traffic has patterns that every nth event would fall in with
        self._chance = 1.0

    def add(self, events: bytes) -> None:
        for encoded in split(events):
            copies = int(self._chance * len(encoded) / _BYTES_A_KEY + self._random.random())
            if copies:
                event = RawBSONDocument(encoded, _RAW)
                self.keys += [shard_key(event.get("readPoint"), event["eventTime"])] * copies
        while len(self.keys) > _LARGEST_SAMPLE:
            self.keys = self._random.sample(self.keys, len(self.keys) // 2)
            self._chance /= 2


def boundaries(keys: Sequence[Document], shards: int) -> list[Document]:
    """Where to cut into equal shares: between read points if that is nearly equal, and else in one's history."""
    keys = sorted(keys, key=order_of)
    places, share = [rank_of(key["readPoint"]) for key in keys], len(keys) / shards
    cuts = []
    for number in range(1, shards):
        at = int(number * share)
        edges = bisect_left(places, places[at]), bisect_right(places, places[at])
        nearest = min(edges, key=lambda edge: abs(edge - at))
        if abs(nearest - at) <= share * _SLACK and nearest < len(keys):
            cuts.append(shard_key(keys[nearest]["readPoint"], MinKey()))
        else:
            cuts.append(keys[at])
    return cuts


async def presplit(events: Collection, sample: KeySample) -> None:
    """The ranges are empty, so no data moves."""
    shards = await shard_names(events)
    if len(shards) < 2 or not sample.keys:
        return
    ends = [shard_key(MinKey(), MinKey()), *boundaries(sample.keys, len(shards)), shard_key(MaxKey(), MaxKey())]
    for shard, (low, high) in zip(shards, pairwise(ends), strict=True):
        try:
            await move_range(events, await ranges_of(events), low, high, shard)
        except OperationFailure as failure:
            if not is_still_clearing(failure):  # an interrupted run has moved it; the servers even that out later
                raise
