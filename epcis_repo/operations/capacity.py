"""How many shards a workload needs, from what an event was measured to cost."""

import math
from dataclasses import dataclass

from epcis_repo.model.errors import ValidationError
from epcis_repo.model.results import StoredSize

GB = 10**9
DISK_FILL = 0.7  # the rest is for the oplog, migrations and growth
IMBALANCE = 1.15  # the fullest shard against the mean
CACHED_SHARE = 1 / 8  # of the indexes. The last stage of `python -m simulations.volume` has that much.
LEAST_SAMPLE = 100_000  # below this, a file's fixed overhead hides what an event costs


@dataclass(frozen=True)
class Costs:
    """The disk space that one event takes, with its share of all that is derived from it."""

    disk_bytes: float  # of one event, compressed
    index_bytes: float

    @classmethod
    def of(cls, size: StoredSize, least: int = LEAST_SAMPLE) -> "Costs":
        if size.events < least:
            raise ValidationError(f"The repository has {size.events:,} events. Measuring takes {least:,} or more.")
        return cls(size.disk_bytes / size.events, size.index_bytes / size.events)


@dataclass(frozen=True)
class Traffic:
    """What one kind of traffic costs. The rates are in events a second, with server and mongod sharing two cores."""

    costs: Costs
    node_rate: float  # for capture, roll-ups and summaries together
    summary_rate: float  # for one server's share of the summaries


# By `python -m simulations.planning`. The costs and the node rate of "pharma" are by `python -m simulations.volume`.
TRAFFIC = {
    "pharma": Traffic(Costs(disk_bytes=1329, index_bytes=757), node_rate=1_100, summary_rate=2_100),
    "orders": Traffic(Costs(disk_bytes=196, index_bytes=293), node_rate=2_700, summary_rate=3_700),
    "simulator": Traffic(Costs(disk_bytes=156, index_bytes=187), node_rate=4_000, summary_rate=5_700),
}


@dataclass(frozen=True)
class Node:
    """The size of one machine."""

    disk_gb: float
    memory_gb: float
    events_a_second: float

    @property
    def cache_gb(self) -> float:
        """WiredTiger's default."""
        return max(0.25, (self.memory_gb - 1) / 2)


@dataclass(frozen=True)
class CapacityPlan:
    """What a workload needs."""

    events: int
    storage_gb: float  # events and indexes, on one replica
    index_gb: float
    nodes_by: dict[str, float]  # how many nodes' worth of each resource it takes

    @property
    def shards_by(self) -> dict[str, int]:
        return {limit: 1 if nodes <= 1 else math.ceil(nodes * IMBALANCE) for limit, nodes in self.nodes_by.items()}

    @property
    def shards(self) -> int:
        return max(self.shards_by.values())

    @property
    def scarcest(self) -> str:
        return max(self.nodes_by, key=lambda limit: self.nodes_by[limit])


def plan(rate: float, days: float, node: Node, costs: Costs, cached_share: float = CACHED_SHARE) -> CapacityPlan:
    events = round(rate * days * 86_400)
    index_gb = events * costs.index_bytes / GB
    storage_gb = events * costs.disk_bytes / GB + index_gb
    needs = {
        "disk": storage_gb / (node.disk_gb * DISK_FILL),
        "memory": index_gb * cached_share / node.cache_gb,
        "writes": rate / node.events_a_second,
    }
    return CapacityPlan(events, storage_gb, index_gb, needs)
