"""How many events each shard holds. A crash leaves MongoDB's counters wrong, so we count where that is quick."""

from dataclasses import replace

from pymongo.errors import OperationFailure

from epcis_repo.model.results import ShardLoad
from epcis_repo.store.connection import Collection
from epcis_repo.store.schema import BY_READ_POINT
from epcis_repo.store.sharding.shards import loads_of

_COUNTED_A_SECOND = 1_000_000  # on each shard


async def counted_loads(events: Collection, seconds: float) -> list[ShardLoad]:
    """Where counting would take longer than that, the counters' figures stay, and are marked as estimates."""
    loads = await loads_of(events)
    if all(load.events <= seconds * _COUNTED_A_SECOND for load in loads):
        try:
            counts = await _counts(events, 2 * seconds + 1)
        except OperationFailure:  # it has run out of time, or the repository is not set up yet
            return loads
        return [_with_count(load, counts) for load in loads]
    return loads


async def _counts(events: Collection, seconds: float) -> dict[str | None, int]:
    """Only a plan says what each shard has counted. The index has the shard key, so no event is read."""
    count = {"count": events.name, "query": {}, "hint": BY_READ_POINT}
    plan = await events.database.command("explain", count, verbosity="executionStats", maxTimeMS=int(seconds * 1000))
    stats = plan["executionStats"]
    parts = stats["executionStages"].get("shards", [stats])
    if not all(part["executionSuccess"] for part in parts):
        raise OperationFailure("The count was cut short.")
    return {part.get("shardName"): part["executionStages"].get("nCounted", 0) for part in parts}


def _with_count(load: ShardLoad, counts: dict[str | None, int]) -> ShardLoad:
    if None in counts:  # no router was asked, so nothing has left out what a migration left behind
        return replace(load, events=max(counts[None] - load.orphans, 0), is_estimate=False)
    return replace(load, events=counts.get(load.name, 0), is_estimate=False)
