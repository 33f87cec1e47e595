"""Fills a repository with lots, and measures what its look-ups cost."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from random import Random
from statistics import mean, median
from typing import NamedTuple

from pymongo import MongoClient

from simulations import pharma
from simulations.bench.rig import fetch, lasting_rate
from simulations.harness import Running, connect
from simulations.volume.lookups import LookUp
from simulations.workload import Document

_MARGIN = 1 / 4  # of the lots, at each end of the time. Nothing is asked there, since answers would be cut short.
_MOST_MARGIN = 1500
_SENT_AGAIN = 2000  # lots


@dataclass
class Repository:
    server: Running
    shape: pharma.Shape
    lots: int = 0
    making_seconds: float = 0  # the processor time that the making of its documents has taken

    @property
    def events(self) -> int:
        return self.lots * self.shape.events

    @property
    def units(self) -> int:
        return self.lots * self.shape.units

    def documents(self, events: int) -> Iterator[bytes]:
        start, self.lots = self.lots, self.lots + events // self.shape.events
        return pharma.documents(range(start, self.lots), self.shape)

    def fill(self, events: int) -> float:
        """Events a second, until the views have caught up. The documents are made beforehand."""
        start = time.thread_time()
        bodies = list(self.documents(events))
        self.making_seconds += time.thread_time() - start
        return lasting_rate(self.server, bodies)

    def fill_up_to(self, latest: datetime) -> None:
        """After a run that was stopped. Its last documents were sent side by side, so some of them may be missing."""
        end = (latest - pharma.START) // pharma.APART
        self.lots = max(end - _SENT_AGAIN, 0)
        self.fill((end - self.lots) * self.shape.events)

    def some_lots(self, random: Random, count: int) -> list[pharma.Lot]:
        margin = min(int(self.lots * _MARGIN), _MOST_MARGIN)
        return [pharma.Lot(random.randrange(margin, self.lots - margin), self.shape) for _ in range(count)]


class Cost(NamedTuple):
    milliseconds: float
    entries: float
    keys: float
    documents: float


class Meter:
    """Asks several repositories in turn. The shards' own counters say what was read, by background jobs too."""

    def __init__(self, shards: Sequence[MongoClient[Document]], requests: int) -> None:
        self._shards = shards
        self._requests = requests
        self._random = Random(1)

    def costs(self, look_up: LookUp, repositories: Sequence[Repository]) -> list[Cost]:
        paths = [list(map(look_up.path, each.some_lots(self._random, self._requests))) for each in repositories]
        connections = [connect(each.server.url) for each in repositories]
        samples: list[list[Cost]] = [[] for _ in repositories]
        for turn in zip(*paths, strict=True):
            for connection, path, own in zip(connections, turn, samples, strict=True):
                before, start = self._read_so_far(), time.perf_counter()
                body, _ = fetch(connection, path)
                taken, after = time.perf_counter() - start, self._read_so_far()
                if b'"truncated":true' in body:
                    raise RuntimeError(f"{path} has no whole answer: {body[-500:]!r}")
                own.append(Cost(taken * 1000, body.count(look_up.entry), after[0] - before[0], after[1] - before[1]))
        for connection in connections:
            connection.close()
        return [_typical(own) for own in samples]

    def _read_so_far(self) -> tuple[int, int]:
        counts: list[Mapping[str, int]] = [
            shard.admin.command("serverStatus", none=1, metrics={"queryExecutor": True})["metrics"]["queryExecutor"]
            for shard in self._shards
        ]
        return sum(each["scanned"] for each in counts), sum(each["scannedObjects"] for each in counts)


def _typical(samples: list[Cost]) -> Cost:
    times, entries, keys, documents = zip(*samples, strict=True)
    return Cost(median(times), mean(entries), median(keys), median(documents))


def drop_from_file_cache(folder: Path) -> None:
    """So that what MongoDB's own caches lack must come from the disk."""
    if hasattr(os, "posix_fadvise"):
        for path in folder.rglob("*.wt"):
            with suppress(FileNotFoundError), path.open("rb") as file:
                os.fdatasync(file)
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
