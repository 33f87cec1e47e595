"""Seeded fault runs. `make faults` has far longer ones."""

import pytest

from simulations.broker import MOSQUITTO
from simulations.faults.catches import attempt, known_faults
from simulations.faults.rig import PARTITIONS, Kind
from simulations.faults.run import Plan, run
from simulations.faults.skewed_clock import can_skew

pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(1500),
    pytest.mark.usefixtures("real_pauses"),
    pytest.mark.skipif(not can_skew(), reason="Skewing a clock needs Linux and cc"),
    pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed"),
]


@pytest.mark.parametrize(
    ("replicas", "kinds"),
    [
        (0, {Kind.KILL_SERVER, Kind.CUT, Kind.KILL_MONGOD, Kind.RESTART_BROKER}),
        (1, {Kind.KILL_SERVER, Kind.KILL_SHARD, Kind.MOVE_RANGE}),
    ],
    ids=["mongod", "cluster"],
)
def test_a_few_faults_break_no_guarantee(replicas, kinds):
    outcome = run(Plan(faults=len(kinds), seed=1, replicas=replicas, kinds=kinds))
    assert outcome.violations == []
    assert outcome.faults.keys() == kinds
    assert outcome.history.attempts["tags"] and outcome.history.attempts["excursions"]
    assert outcome.history.reads and outcome.history.exports[-1].events


@pytest.mark.long
def test_one_mongod_keeps_the_guarantees():
    outcome = run(Plan(faults=12, seed=1))
    assert outcome.violations == []
    assert list(outcome.faults.values()) == [2] * 6
    assert outcome.in_mid_commit >= 1 and outcome.recovered >= 1
    assert outcome.history.reads and outcome.history.exports[-1].events


@pytest.mark.long
def test_a_cluster_keeps_the_guarantees():
    outcome = run(Plan(faults=16, seed=1, replicas=3))
    assert outcome.violations == []
    assert outcome.faults.total() == 16
    assert {Kind.KILL_SHARD, Kind.SKEW_ROUTER, Kind.ADD_SHARD} <= set(outcome.faults)
    assert outcome.left_out or set(outcome.faults) >= PARTITIONS
    assert outcome.history.reads and outcome.history.exports[-1].events


def test_the_checker_catches_a_broken_store():
    [catch] = known_faults(released=None, seed=1)
    assert dict(attempt(catch))["Readers ignore the ledger"] > 0
