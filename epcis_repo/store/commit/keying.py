"""The ledger's record of which events have their business keys, so that a query relies on a key only if all have it.

Events can lack some: if release 0.1.0 stored them, before or beside this one; if they were restored; or if a field was
indexed after they were encoded. Each of these leaves a range of record times, which `store/indexing` works through.
So do the events of release 0.2.0, which lack only some implied keys. Queries go on using the keys that those have.
"""

from datetime import datetime
from typing import NamedTuple

from epcis_repo.store.connection import Document
from epcis_repo.store.events.business_keys import ALWAYS_INDEXED, FIRST_EPOCH, KeyRules

NO_KEYS = 0  # the epoch of an event that release 0.1.0 stored


class UnkeyedEvents(NamedTuple):
    """The events that may lack keys: from the one after `after` at `since`, to the last at `until`."""

    since: datetime
    after: bytes
    until: datetime
    done: int  # events looked at so far


class Keying(NamedTuple):
    """How far the events have their keys."""

    epoch: int = FIRST_EPOCH
    fields: tuple[tuple[str, int], ...] = ()  # those that an operator named, each with the epoch that it began
    keyed: int = NO_KEYS  # every event has the keys of this epoch
    backlog: UnkeyedEvents | None = None
    has_unnoted: bool = False  # whether there are commits that the backlog should have, and has not yet
    has_unnoted_older: bool = False  # the same, for the commits of any earlier release
    is_renewing: bool = False  # whether the backlog has events of an earlier release

    @property
    def lacks_implied_keys(self) -> bool:
        """Whether a look-up may miss older events that give an object as a tag, or a lot in a vendor's wrapper."""
        return self.has_unnoted_older or self.is_renewing

    @property
    def rules(self) -> KeyRules:
        return KeyRules(self.epoch, ALWAYS_INDEXED.union(name for name, _ in self.fields))

    @property
    def usable(self) -> KeyRules | None:
        """The rules that every event's keys keep."""
        if self.keyed == NO_KEYS:
            return None
        return KeyRules(self.keyed, ALWAYS_INDEXED.union(name for name, epoch in self.fields if epoch <= self.keyed))

    @property
    def is_complete(self) -> bool:
        return self.backlog is None and not (self.has_unnoted or self.has_unnoted_older)


def first_record(beginning: datetime) -> Document:
    """`latest` follows the ledger's own, except through the commits of release 0.1.0 and through a restore.

    `current` does the same, and also stays behind through the commits of release 0.2.0.
    """
    return {"epoch": FIRST_EPOCH, "fields": [], "keyed": FIRST_EPOCH, "latest": beginning, "current": beginning}


def keying_of(ledger: Document) -> Keying:
    record = ledger["keying"]
    has_unnoted = record["latest"] != ledger["latest"]
    backlog = None
    if "since" in record:
        backlog = UnkeyedEvents(record["since"], record.get("after", b""), record["until"], record.get("done", 0))
    fields = tuple((each["name"], each["epoch"]) for each in record["fields"])
    keyed = NO_KEYS if has_unnoted else record["keyed"]
    is_renewing = "renewing" in record
    # If `renewing` has outlived its backlog, a server of release 0.2.0 did that work, and added no implied keys.
    has_unnoted_older = record.get("current") != ledger["latest"] or (is_renewing and backlog is None)
    return Keying(record["epoch"], fields, keyed, backlog, has_unnoted, has_unnoted_older, is_renewing)


# These are for the ledger's updates. `$keying.latest` is at or before any commit that the backlog lacks.
_BACKLOG_START = {"$ifNull": ["$keying.since", "$keying.latest"]}

UNNOTED = {"$expr": {"$ne": ["$keying.latest", "$latest"]}}
NOTING_THE_UNNOTED = {
    "keying.keyed": NO_KEYS,
    "keying.since": _BACKLOG_START,
    "keying.until": "$latest",
    "keying.latest": "$latest",
}
_CURRENT = {"$ifNull": ["$keying.current", "$first"]}
_OLDER_START = {"$cond": ["$keying.since", _CURRENT, {"$min": [_CURRENT, "$keying.renewing"]}]}
NOTING_THE_OLDER = {
    "keying.since": {"$min": [_OLDER_START, "$keying.since"]},
    "keying.after": {"$cond": [{"$lte": [_OLDER_START, "$keying.since"]}, b"", "$keying.after"]},
    "keying.until": "$latest",
    "keying.current": "$latest",
    "keying.renewing": {"$min": [_OLDER_START, "$keying.renewing"]},
}
FINISHING = {
    "keying.keyed": "$keying.epoch",
    **{f"keying.{name}": "$$REMOVE" for name in (*UnkeyedEvents._fields, "renewing")},
}


def registering(epoch: int) -> Document:
    """For a commit that was encoded in this epoch, and has just been given `$last` as its record time."""
    is_stale = {"$lt": [epoch, "$keying.epoch"]}
    return {
        "keying.latest": {"$cond": [{"$eq": ["$keying.latest", "$latest"]}, "$last", "$keying.latest"]},
        "keying.current": {"$cond": [{"$eq": ["$keying.current", "$latest"]}, "$last", "$keying.current"]},
        "keying.keyed": {"$min": ["$keying.keyed", epoch]},
        "keying.since": {"$cond": [is_stale, _BACKLOG_START, "$keying.since"]},
        "keying.until": {"$cond": [is_stale, "$last", "$keying.until"]},
    }


def adding_field(name: str, epoch: int, beginning: datetime) -> Document:
    field = {"$literal": [{"name": name, "epoch": epoch}]}
    backlog = {"keying.since": beginning, "keying.after": b"", "keying.until": "$latest", "keying.done": 0}
    return {"keying.epoch": epoch, "keying.fields": {"$concatArrays": ["$keying.fields", field]}, **backlog}


def removing_field(name: str) -> Document:
    return {"keying.fields": {"$filter": {"input": "$keying.fields", "cond": {"$ne": ["$$this.name", name]}}}}


def advancing(event: Document, done: int) -> Document:
    return {"keying.since": event["recordTime"], "keying.after": event["_id"], "keying.done": done}
