"""Short seeded fault runs. `make faults` has the long ones."""

import pytest

from simulations.faults.catches import attempt, known_faults
from simulations.faults.rig import PARTITIONS, Kind
from simulations.faults.run import Plan, run
from simulations.faults.skewed_clock import can_skew

pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(1500),
    pytest.mark.usefixtures("real_pauses"),
    pytest.mark.skipif(not can_skew(), reason="Skewing a clock needs Linux and cc"),
]


def test_one_mongod_keeps_the_guarantees():
    outcome = run(Plan(faults=10, seed=1))
    assert outcome.violations == []
    assert list(outcome.faults.values()) == [2] * 5
    assert outcome.in_mid_commit >= 1 and outcome.recovered >= 1
    assert outcome.history.reads and outcome.history.exports[-1].events


def test_a_cluster_keeps_the_guarantees():
    outcome = run(Plan(faults=15, seed=1, replicas=3))
    assert outcome.violations == []
    assert outcome.faults.total() == 15
    assert {Kind.KILL_SHARD, Kind.SKEW_ROUTER, Kind.ADD_SHARD} <= set(outcome.faults)
    assert outcome.left_out or set(outcome.faults) >= PARTITIONS
    assert outcome.history.reads and outcome.history.exports[-1].events


def test_the_checker_catches_a_broken_store():
    [catch] = known_faults(released=None, seed=1)
    assert dict(attempt(catch))["Readers ignore the ledger"] > 0
