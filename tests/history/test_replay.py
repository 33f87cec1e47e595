"""The rules and the replay need no database."""

import asyncio
import sys
import threading

import pytest

from epcis_repo.concurrency import in_thread
from epcis_repo.history.evidence import Evidence
from epcis_repo.history.identity import place_at
from epcis_repo.history.records import record_of
from epcis_repo.history.replay.history import History
from epcis_repo.history.replay.stories import Asked, restored
from epcis_repo.history.rules import Effect, effects_of
from epcis_repo.model.times import nanoseconds
from epcis_repo.tracing.recall.search import Recall
from simulations.bench import shapes
from tests.support.documents import json_document, read
from tests.tracing.sites import P, deliver, make, pack, ship, site
from tests.tracing.stories import LOT


def records(events):
    found = read(json_document(*events))[0]
    return [
        record_of(nanoseconds(each.event_time).to_bytes(9) + n.to_bytes(4), each, n) for n, each in enumerate(found)
    ]


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        (("ObjectEvent", "ADD", "", ""), (None, Effect.MAKE)),
        (("ObjectEvent", "ADD", "urn:x:harvesting", ""), (None, Effect.MAKE)),
        (("ObjectEvent", "ADD", "stocking", ""), (None, Effect.SEE)),
        (("ObjectEvent", "DELETE", "shipping", ""), (None, Effect.DEPART)),
        (("ObjectEvent", "DELETE", "", ""), (None, Effect.RETIRE)),
        (("ObjectEvent", "OBSERVE", "arriving", "in_transit"), (None, Effect.ARRIVE)),
        (("AggregationEvent", "ADD", "loading", "in_transit"), (Effect.PACK, Effect.TRAVEL)),
        (("AssociationEvent", "DELETE", "removing", ""), (Effect.UNPACK, Effect.SEE)),
        (("TransactionEvent", "ADD", "", ""), (None, Effect.PROMISE)),
        (("urn:x#Vendor", "", "", ""), (None, Effect.SEE)),
    ],
)
def test_the_first_rule_that_fits_gives_the_effect(event, expected):
    assert effects_of(*event) == expected


@pytest.mark.parametrize(
    ("one", "other", "is_apart", "is_same"),
    [
        (("", site(1)), ("", site(1, 5)), False, True),
        (("", site(1, 6)), ("", site(1, 5)), True, False),
        ((site(1, 7), ""), ("", site(1, 5)), False, True),
        ((site(2, 7), ""), ("", site(1)), True, False),
        (("urn:x:door", ""), ("", site(1)), False, False),
        (("", "urn:x:plant"), ("", site(1)), True, False),
        (("", ""), ("", site(1)), False, False),
    ],
)
def test_two_places_are_apart_or_the_same_or_nothing_tells(one, other, is_apart, is_same):
    for a, b in ((place_at(*one), place_at(*other)), (place_at(*other), place_at(*one))):
        assert (a.is_apart_from(b), a.is_same_as(b)) == (is_apart, is_same)


def test_a_replay_goes_on_from_its_saved_state_to_the_same_end():
    history = History()
    history.add(
        records([make(0, 100), pack(1, P, 40, 1), ship(2, 30, 1, 2), *deliver(3, P, 1, 3), *deliver(9, 20, 1, 2)])
    )
    name = history.name(LOT)
    moves = history.moves(name)
    for middle in range(1, len(moves)):
        whole = history.story(name, Asked(saves_at=moves[middle].time))
        rest = history.story(name, Asked(), moves[middle:], restored(whole.saved))
        assert [each.holding for each in rest.state.holders()] == [each.holding for each in whole.state.holders()]
        assert set(rest.intervals) <= set(whole.intervals)


class AllAtOnce:
    cut_short = False

    def __init__(self, events):
        self._records = records(events)

    async def records(self, lookups):
        given, self._records = self._records, []
        return given


@pytest.mark.parametrize("shape", shapes.SHAPES, ids=lambda shape: shape.name.format(0))
async def test_ten_times_the_history_takes_about_ten_times_the_calls(shape, monkeypatch):
    async def calls(size):
        evidence, count = Evidence(AllAtOnce(shape.events(size))), [0]

        def counted(*_):
            count[0] += 1

        sys.setprofile(counted)
        try:
            await (recall := Recall(evidence)).run([evidence.history.name(shapes.LOT)])
        finally:
            sys.setprofile(None)
        assert len(recall.objects()) >= size
        return count[0]

    monkeypatch.setattr("epcis_repo.concurrency._A_FEW_MILLISECONDS", 10**12)
    size = 300 if shape.size > 10_000 else 30
    assert await calls(10 * size) < 12 * await calls(size)


async def test_a_replay_stops_when_its_caller_has_gone():
    history, begun, gone, ended, seen = History(), threading.Event(), threading.Event(), threading.Event(), []
    history.add(records([make(time, 1) for time in range(50)]))

    def counts(record):
        seen.append(record)
        begun.set()
        return gone.wait(30)

    def replay():
        try:
            history.story(history.name(LOT), Asked(counts=counts))
        finally:
            ended.set()

    asking = asyncio.create_task(in_thread(replay))
    await asyncio.to_thread(begun.wait, 30)
    asking.cancel()
    await asyncio.wait([asking])
    gone.set()
    assert await asyncio.to_thread(ended.wait, 30) and len(seen) == 1
