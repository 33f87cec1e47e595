"""What a question costs the database, in counts that do not depend on the machine's speed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from statistics import mean
from typing import NamedTuple

from pymongo.collection import Collection

from epcis_repo.model.query.event_query import Binding, Condition, EventQuery, parse_query
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.events.lookup_keys import ROLES
from epcis_repo.store.query.filters import IDENTIFIER_KEY, keys_for_condition, on_keys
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
    """The find that the server sends, where all serials are in one epoch or have none."""
    query = parse_query(question.parameters.items(), Binding.REST)
    query = replace(query, conditions=tuple(map(without_links, query.conditions)))
    [find] = plan(on_plain_keys(query), Snapshot(datetime.now(UTC), ()))
    return find._asdict()


def on_plain_keys(query: EventQuery) -> EventQuery:
    return replace(query, conditions=tuple(map(_on_plain_keys, query.conditions)))


def _on_plain_keys(condition: Condition) -> Condition:
    if condition.parameter.subjects[0] in ROLES:
        return on_keys(IDENTIFIER_KEY, keys_for_condition(condition))
    return condition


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
