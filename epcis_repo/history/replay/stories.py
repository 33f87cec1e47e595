"""Replays the steps of an object or a lot, from its beginning or from a saved state, and gives its story."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import msgspec

from epcis_repo.concurrency import stop_if_abandoned
from epcis_repo.history.records import Record
from epcis_repo.history.replay.chronicle import Chronicle, Interval, Visit, is_shipping
from epcis_repo.history.replay.lots.books import Books
from epcis_repo.history.replay.lots.entries import LotEntry
from epcis_repo.history.replay.lots.replay import LotReplay
from epcis_repo.history.replay.lots.transit import RETOLD_WITHIN
from epcis_repo.history.replay.objects import Journey, ObjectReplay
from epcis_repo.history.replay.steps import Step, time_of
from epcis_repo.history.replay.whereabouts import Passage
from epcis_repo.model.times import LATEST, Nanos

State = Journey | Books
Moves = Sequence[Step] | Sequence[LotEntry]
_decode = msgspec.json.Decoder(State).decode


class Story(NamedTuple):
    """Where some goods have been, and how things stand with them."""

    state: State
    intervals: list[Interval]
    visits: list[Visit]
    passages: list[Passage]
    recalls: list[tuple[Nanos, bool]]
    saved: bytes  # the state just before the time that was asked for


class Asked(NamedTuple):
    """What is wanted of a replay."""

    keeps_past: bool = True  # the intervals and the visits
    counts: Callable[[Record], bool] = is_shipping  # the events whose goods are passages
    saves_at: Nanos = LATEST


ONLY_NOW = Asked(keeps_past=False, counts=lambda _: False)


def restored(saved: bytes) -> State:
    return _decode(saved)


def replayed(state: State, moves: Moves, has_lot: bool, asked: Asked) -> Story:
    chronicle = Chronicle(state.visiting, asked.counts, asked.keeps_past)
    replay: Any = LotReplay(state, chronicle, has_lot) if isinstance(state, Books) else ObjectReplay(state, chronicle)
    saved = b""
    for time, at_once in groupby(moves, time_of):
        stop_if_abandoned()
        if time >= asked.saves_at and not saved:
            saved = _saved(state, time)
        replay.apply(list(at_once))
    chronicle.finish(state.holders())
    return Story(state, chronicle.intervals, chronicle.visits, chronicle.passages, chronicle.recalls, saved)


def _saved(state: State, time: Nanos) -> bytes:
    if isinstance(state, Books):
        departures = {key: each for key, each in state.departures.items() if time - each.heard <= RETOLD_WITHIN}
        arrivals = {key: each for key, each in state.arrivals.items() if time - each.heard <= RETOLD_WITHIN}
        state = msgspec.structs.replace(state, departures=departures, arrivals=arrivals)
    return msgspec.json.encode(state)
