"""Chooses the index for a query, and writes the `find` commands that read one page of it.

Pages are keyset pages: each starts after the last one's final sort key. Skipping instead would cost more with each
page, and would repeat or miss events as new ones arrive.
"""

from datetime import datetime
from typing import NamedTuple

from epcis_repo.model.query.event_query import TIME_ORDERS, Condition, EventQuery
from epcis_repo.model.query.parameters import QUANTITY_SUBJECTS
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.connection import Document
from epcis_repo.store.events.ids import date_of, time_key
from epcis_repo.store.query.filters import BROAD_KEY, IDENTIFIER_KEY, KEY_OR_ID, PATTERN_KEY, RARE_KEY, filter_of
from epcis_repo.store.schema import BY_KEY, BY_READ_POINT, BY_RECORD_TIME, BY_TIME
from epcis_repo.store.session import visible

Index = dict[str, int]
_ASCENDING = "$gt", "$gte", 1
_DESCENDING = "$lt", "$lte", -1
NARROW = 10_000  # events
MERGED_AT_MOST = 200  # MongoDB merges this many sorted ranges, and sorts the whole of any more


class SortKeys(NamedTuple):
    """The sort keys of the last event that was returned."""

    stored_id: bytes
    record_time: datetime


class Find(NamedTuple):
    """The arguments of one `find` command."""

    filter: Document
    sort: dict[str, int]
    hint: Index | None


def candidate_index_scan(query: EventQuery) -> Find | None:
    """A range of an index that is not in the query's order. Sorting it pays if it turns out to be narrow."""
    if any(map(_is_rare, query.conditions)):
        return None
    for condition in query.conditions:
        if condition.parameter.subjects[0] == PATTERN_KEY:
            return Find(filter_of(condition), {}, BY_KEY)
    for condition in query.conditions:
        if _has_many_read_points(condition):
            return Find({"$and": [filter_of(condition), *_shard_key_bounds(query)]}, {}, BY_READ_POINT)
    return None


def plan(
    query: EventQuery, snapshot: Snapshot, after: SortKeys | None = None, index: Index | None = None
) -> list[Find]:
    """The results of the returned finds, one after the other, are the query's events from `after` on."""
    index = index or _index_for(query)
    clauses = [filter_of(condition) for condition in query.conditions]
    clauses.append(visible(snapshot))
    if any("readPoint" in clause for clause in clauses):
        clauses += _shard_key_bounds(query)
    beyond, at_or_beyond, direction = _DESCENDING if query.descending else _ASCENDING

    if query.order_by == "recordTime":
        order = ["recordTime", "_id"]
    else:
        order = ["eventTime", "_id"] if index is BY_READ_POINT else ["_id"]

    def find(*more: Document) -> Find:
        return Find({"$and": [*clauses, *more]}, dict.fromkeys(order, direction), index)

    if after is None:
        return [find()]
    later_id = {"_id": {beyond: after.stored_id}}
    if order[0] == "recordTime":
        # Two ranges of the index, where an $or might be planned as a scan of the whole capture.
        return [find({"recordTime": after.record_time}, later_id), find({"recordTime": {beyond: after.record_time}})]
    if order[0] == "eventTime":
        return [find({"eventTime": {at_or_beyond: date_of(after.stored_id)}}, later_id)]
    return [find(later_id)]


def reads_only_its_page(query: EventQuery) -> bool:
    """Whether one index gives its events in their order, with none passed over."""
    others = [each for each in query.conditions if each.parameter.subjects[0] != query.order_by]
    if query.order_by not in TIME_ORDERS or query.max_event_count is not None or len(others) > 1:
        return False
    is_keyed = all(each.parameter.subjects[0] in ("readPoint", IDENTIFIER_KEY) for each in others)
    return not others or (is_keyed and query.order_by == "eventTime" and len(others[0].value) <= MERGED_AT_MOST)


def shard_key_filter(query: EventQuery) -> Document:
    """It leads to the shards that the query is sent to."""
    places = [filter_of(each) for each in query.conditions if each.parameter.subjects[0] == "readPoint"]
    return {"$and": [*places, *_shard_key_bounds(query)]} if places else {}


def by_value(query: EventQuery, find: Find, skip: int, limit: int) -> list[Document]:
    """A pipeline for an order that no index has. Its pages can skip, since all of them see one snapshot."""
    if query.order_by == "quantity":
        values: Document = {
            "$concatArrays": [["$quantity"], *(_or_none(f"${name}.quantity") for name in QUANTITY_SUBJECTS)]
        }
    else:
        is_named = {"$in": ["$$this.fieldName", {"$literal": query.order_by}]}
        named = {"$filter": {"input": _or_none("$extensions"), "cond": is_named}}
        values = {
            "$reduce": {
                "input": named,
                "initialValue": [],
                "in": {"$concatArrays": ["$$value", _or_none("$$this.values")]},
            }
        }
    direction = -1 if query.descending else 1
    return [
        {"$match": find.filter},
        {"$set": {"rank": {"$max" if query.descending else "$min": values}}},
        {"$set": {"unranked": {"$eq": ["$rank", None]}}},
        {"$sort": {"unranked": 1, "rank": direction, "_id": direction}},
        {"$skip": skip},
        {"$limit": limit},
    ]


def _or_none(path: str) -> Document:
    return {"$ifNull": [path, []]}


def _index_for(query: EventQuery) -> Index | None:
    """None leaves it to MongoDB, where only the data can tell which range is the narrowest.

    Otherwise it is named: every find has bounds on recordTime and a sort on _id, which would have MongoDB race three
    indexes, and cache a winner that suits one EPC and not the next.
    """
    subjects = {condition.parameter.subjects[0] for condition in query.conditions}
    is_recent = any(condition.parameter.name == "GE_recordTime" for condition in query.conditions)
    if any(map(_is_rare, query.conditions)):
        return None if is_recent else BY_KEY  # a subscription must not read a device's whole history each time
    if broad := [each.value for each in query.conditions if each.parameter.subjects[0] == BROAD_KEY]:
        has_rival = query.order_by == "recordTime" or subjects & {"readPoint", "recordTime", PATTERN_KEY}
        return None if has_rival or max(map(len, broad)) > MERGED_AT_MOST else BY_KEY
    if subjects & {PATTERN_KEY, KEY_OR_ID}:
        return None
    if any(map(_has_many_read_points, query.conditions)):
        subjects.discard("readPoint")
    if query.order_by == "recordTime":
        return None if subjects & {"readPoint", "eventTime"} else BY_RECORD_TIME
    if "recordTime" in subjects and (is_recent or "readPoint" not in subjects):
        return None
    return BY_READ_POINT if "readPoint" in subjects else BY_TIME


def _has_many_read_points(condition: Condition) -> bool:
    return condition.parameter.subjects[0] == "readPoint" and len(condition.value) > MERGED_AT_MOST


def _is_rare(condition: Condition) -> bool:
    return condition.parameter.subjects[0] in (RARE_KEY, IDENTIFIER_KEY)


def _shard_key_bounds(query: EventQuery) -> list[Document]:
    """The time bounds again, on the date. They narrow the scan of a read point, and choose its shards."""
    bounds = []
    for condition in query.conditions:
        if condition.parameter.name == "GE_eventTime":
            bounds.append({"eventTime": {"$gte": date_of(time_key(condition.value))}})
        elif condition.parameter.name == "LT_eventTime":
            bounds.append({"eventTime": {"$lt": date_of(time_key(condition.value), round_up=True)}})
    return bounds
