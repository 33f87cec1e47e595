"""The ledger's field `directory`. One reading of the ledger so says where every visible event's serials are.

An epoch is open from the moment that a commit with its keys is listed, until the directory has those keys.
"""

from collections.abc import Collection as Many
from collections.abc import Sequence
from typing import NamedTuple

from epcis_repo.store.commit.ledger import State
from epcis_repo.store.connection import Document
from epcis_repo.store.directory.runs import SortedRun
from epcis_repo.store.events import serial_keys

FIELD = "directory"
SERIALS, HAS_PLAIN, TERM = f"{FIELD}.serials", f"{FIELD}.hasPlain", f"{FIELD}.term"


class DirectoryState(NamedTuple):
    """How the directory stood at one moment."""

    serials: int  # how many have been stored
    has_plain: bool  # whether some event has serials with no epoch, as those do that came from another format
    waiting: list[int]
    filing: list[int]  # the epochs that are being read. A late commit puts one among the waiting again.
    runs: list[SortedRun]  # the oldest first
    made: int  # runs that have been begun
    term: int  # only the filer that began this term can change the runs

    @property
    def current_epoch(self) -> int:
        return self.serials // serial_keys.EPOCH_KEYS

    @property
    def open_epochs(self) -> set[int]:
        return {*self.waiting, *self.filing}


def empty(has_plain: bool = False) -> Document:
    return {FIELD: {"serials": 0, "hasPlain": has_plain, "waiting": [], "filing": [], "runs": [], "made": 0, "term": 0}}


def directory_in(state: State) -> DirectoryState:
    field = state.record[FIELD]
    runs = [SortedRun(*each) for each in field["runs"]]
    epochs = field["waiting"], field["filing"]
    return DirectoryState(field["serials"], field["hasPlain"], *epochs, runs, field["made"], field["term"])


# The rest are expressions for the ledger's updates.
BEGINNING_A_RUN = {f"{FIELD}.made": {"$add": [f"${FIELD}.made", 1]}}
FILED: Document = {f"{FIELD}.filing": []}


def registering(epochs: Many[int], serials: int = 0) -> Document:
    if not epochs:
        return {}
    return {
        SERIALS: {"$add": [f"${SERIALS}", serials]},
        f"{FIELD}.waiting": {"$setUnion": [f"${FIELD}.waiting", list(epochs)]},
    }


def filing(epochs: Many[int]) -> Document:
    """They include those that an earlier filer left unfinished."""
    waiting = {"$setDifference": [f"${FIELD}.waiting", list(epochs)]}
    return {f"{FIELD}.filing": list(epochs), f"{FIELD}.waiting": waiting}


def listing(runs: Sequence[SortedRun]) -> Document:
    return {f"{FIELD}.runs": list(map(list, runs))}
