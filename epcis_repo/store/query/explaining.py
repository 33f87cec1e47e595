"""Asks MongoDB how it reads a page, and sums up its answer."""

from collections.abc import Iterator

from epcis_repo.model.results import QueryPlan
from epcis_repo.store.connection import Database, Document


async def explain(database: Database, command: Document, scanned: tuple[str, ...], timeout_ms: int) -> QueryPlan:
    """It runs the `find` or the `aggregate`."""
    reply = await database.command("explain", command, verbosity="executionStats", maxTimeMS=timeout_ms)
    totals = list(_outermost(reply, "executionStats"))
    stages = [stage for plan in _outermost(reply, "winningPlan") for stage in _parts_of(plan)]
    shards = reply.get("shards") or reply.get("queryPlanner", {}).get("winningPlan", {}).get("shards") or [reply]
    return QueryPlan(
        scanned=scanned,
        indexes=sorted({stage["indexName"] for stage in stages if "indexName" in stage}),
        is_sorted_in_memory="aggregate" in command or any(stage.get("stage") == "SORT" for stage in stages),
        shards_asked=len(shards),
        keys_read=sum(each["totalKeysExamined"] for each in totals),
        documents_read=sum(each["totalDocsExamined"] for each in totals),
    )


def _outermost(node: object, name: str) -> Iterator[Document]:
    """A router puts its shards' answers at different depths, by the command and by its version."""
    if isinstance(node, dict) and name in node:
        yield node[name]
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _outermost(child, name)


def _parts_of(node: object) -> Iterator[Document]:
    if isinstance(node, dict):
        yield node
        for name in ("shards", "winningPlan", "queryPlan", "inputStage", "inputStages"):
            yield from _parts_of(node.get(name))
    elif isinstance(node, list):
        for child in node:
            yield from _parts_of(child)
