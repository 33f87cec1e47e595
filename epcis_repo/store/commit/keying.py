"""The ledger's field `keying`: which indexed fields all events have keys for, so that a query relies on no others.

Events lack a field's keys if it was indexed after they were encoded. That leaves a range of record times, the backlog,
which `store/events/indexing` works through.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from epcis_repo.store.commit.ledger import BEGINNING, State
from epcis_repo.store.connection import Document
from epcis_repo.store.events.business_keys import ALWAYS_INDEXED, FIRST_REVISION, KeyRules


class UnkeyedEvents(NamedTuple):
    """The events that may lack keys: from the one after `after` at `since`, to the last at `until`."""

    since: datetime
    after: bytes
    until: datetime
    done: int  # events looked at so far


class Keying(NamedTuple):
    """How far the events have their keys."""

    revision: int
    fields: dict[str, int]  # those that an operator named, each with the revision that it began
    keyed: int  # every event has the keys of this revision
    backlog: UnkeyedEvents | None

    @property
    def rules(self) -> KeyRules:
        return KeyRules(self.revision, ALWAYS_INDEXED.union(self.fields))

    @property
    def usable(self) -> frozenset[str]:
        """The fields that every event has its keys for."""
        return ALWAYS_INDEXED.union(name for name, revision in self.fields.items() if revision <= self.keyed)


def complete(revision: int = FIRST_REVISION, fields: Iterable[Document] = ()) -> Document:
    """The field, where no event lacks a key."""
    return {"keying": {"revision": revision, "fields": list(fields), "keyed": revision}}


def keying_of(state: State) -> Keying:
    record = state.record["keying"]
    backlog = None
    if "since" in record:
        backlog = UnkeyedEvents(record["since"], record.get("after", b""), record["until"], record.get("done", 0))
    fields = {each["name"]: each["revision"] for each in record["fields"]}
    return Keying(record["revision"], fields, record["keyed"], backlog)


# The rest are expressions for the ledger's updates.
FINISHING = {"keying.keyed": "$keying.revision", **{f"keying.{name}": "$$REMOVE" for name in UnkeyedEvents._fields}}
_ALL_EVENTS = {"keying.since": BEGINNING, "keying.after": b"", "keying.until": "$latest", "keying.done": 0}
DOUBTING_ALL = {"keying.keyed": FIRST_REVISION, **_ALL_EVENTS}


def registering(revision: int) -> Document:
    """For a commit that was encoded in this revision, and has just been given `$last` as its record time."""
    is_stale = {"$lt": [revision, "$keying.revision"]}
    return {
        "keying.keyed": {"$min": ["$keying.keyed", revision]},
        "keying.since": {"$cond": [is_stale, {"$ifNull": ["$keying.since", "$last"]}, "$keying.since"]},
        "keying.until": {"$cond": [is_stale, "$last", "$keying.until"]},
    }


def adding_field(name: str, revision: int) -> Document:
    field = {"$literal": [{"name": name, "revision": revision}]}
    return {"keying.revision": revision, "keying.fields": {"$concatArrays": ["$keying.fields", field]}, **_ALL_EVENTS}


def removing_field(name: str) -> Document:
    return {"keying.fields": {"$filter": {"input": "$keying.fields", "cond": {"$ne": ["$$this.name", name]}}}}


def advancing(event: Document, done: int) -> Document:
    return {"keying.since": event["recordTime"], "keying.after": event["_id"], "keying.done": done}
