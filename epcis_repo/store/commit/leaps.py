"""The ledger's list of leaps: long steps of the agreed time from one tick to the next.

A repository that has been off for a month cannot be told from one whose machine's clock is a month fast. So nothing is
deleted by the time after a leap until servers have run for a day. Time that passes in later leaps does not count.
"""

from datetime import UTC, datetime, timedelta

from epcis_repo.store.connection import Document
from epcis_repo.store.coordination.clock import LEAP

LEAP_DOUBTED = timedelta(days=1)
MOST_LEAPS = 100  # the last of these stands for all later ones
_NEVER_TICKED = datetime(1970, 1, 1, tzinfo=UTC)


def leaps_after_tick(now: datetime) -> Document:
    """The expression for the field `leaps`, in the update that sets the ledger's `now`."""
    step = {"$subtract": [now, "$now"]}
    is_a_leap = {"$and": [{"$gt": ["$now", _NEVER_TICKED]}, {"$gt": [{"$abs": step}, LEAP.total_seconds() * 1000]}]}
    doubted = {"$filter": {"input": {"$ifNull": ["$leaps", []]}, "cond": {"$gt": ["$$this.until", "$now"]}}}
    put_off = {"$map": {"input": doubted, "in": {"from": "$$this.from", "until": {"$add": ["$$this.until", step]}}}}
    start = {"$min": ["$now", {"$arrayElemAt": ["$$earlier.from", MOST_LEAPS - 1]}]}
    with_this_one = [{"$slice": ["$$earlier", MOST_LEAPS - 1]}, [{"from": start, "until": now + LEAP_DOUBTED}]]
    leaps = {"$let": {"vars": {"earlier": put_off}, "in": {"$concatArrays": with_this_one}}}
    return {"$cond": [is_a_leap, leaps, doubted]}


def trusted_time(ledger: Document) -> datetime:
    """The latest time that no doubted leap has led to."""
    times: list[datetime] = [ledger["now"], *(leap["from"] for leap in ledger.get("leaps", ()))]
    return min(times)
