"""What a question costs the database, in counts that do not depend on the machine's speed."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from statistics import mean
from typing import NamedTuple

from pymongo.collection import Collection

from epcis_repo.model.query.event_query import Binding, parse_query
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.query.planner import plan
from epcis_repo.store.query.rewrite import without_links
from simulations.workload import Document, Question

_EXPLAINED = 30

ToFind = Callable[[Question], Document]  # the arguments of a find command


class Counts(NamedTuple):
    """Means over some questions."""

    events: float
    keys: float
    documents: float
    shards: float


def paper_find(question: Question) -> Document:
    return {"filter": question.paper_filter}


def our_find(question: Question) -> Document:
    """The very find that the server sends."""
    snapshot = Snapshot(datetime.now(UTC), ())
    [find] = plan(without_links(parse_query(question.parameters.items(), Binding.REST), snapshot), snapshot)
    return find._asdict()


def counts_of(events: Collection[Document], find: ToFind, questions: Sequence[Question]) -> Counts:
    plans = [
        events.database.command("explain", {"find": events.name, **find(question)}, verbosity="executionStats")
        for question in questions[:_EXPLAINED]
    ]
    return Counts(
        mean(each["executionStats"]["nReturned"] for each in plans),
        mean(each["executionStats"]["totalKeysExamined"] for each in plans),
        mean(each["executionStats"]["totalDocsExamined"] for each in plans),
        mean(len(each["queryPlanner"]["winningPlan"].get("shards", [None])) for each in plans),
    )
