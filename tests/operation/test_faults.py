import asyncio

import pytest

from simulations.faults.history import SPAN, Seen
from simulations.faults.run import run

ONE, TWO, LATER = Seen(0, "1", True), Seen(1, "1", True), Seen(SPAN, "3", True)


@pytest.mark.timeout(600)
@pytest.mark.parametrize(("faults", "replicas"), [(8, 0), (4, 1)])
def test_a_short_run_keeps_the_guarantees(faults, replicas):
    outcome = asyncio.run(run(faults, 1, replicas))
    assert outcome.violations == []
    assert outcome.faults.total() == faults and outcome.events and outcome.history.reads


@pytest.mark.timeout(600)
def test_the_checker_catches_a_broken_store():
    found = asyncio.run(run(4, 1, broken=True)).violations
    assert {"all or nothing", "stable history"} & {each.partition(":")[0] for each in found}
