import asyncio

import pytest

from simulations.faults.history import SPAN, History, Read, Seen, Sent, violations
from simulations.faults.run import run

ONE, TWO, LATER = Seen(0, "1", True), Seen(1, "1", True), Seen(SPAN, "3", True)


def verdict(
    read=(ONE, TWO),
    watermark="2",
    start=5,
    final=(ONE, TWO, LATER),
    delivered=(ONE, TWO, LATER, ONE),
    stored=2,
    ended="3",
):
    documents, numbers = [Sent([0, 1], 4, stored), Sent([1, SPAN])], range(2 * SPAN)
    history = History(documents, [Read(start, numbers, watermark, list(read))], list(delivered))
    return {each.partition(":")[0] for each in violations(history, Read(9, numbers, "4", list(final)), ended)}


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"final": [TWO, LATER]}, "durable"),
        ({"read": [ONE], "start": 1, "watermark": "0"}, "all or nothing"),
        ({"read": [], "watermark": "0"}, "read your writes"),
        ({"read": [ONE, TWO, TWO]}, "safe to resend"),
        ({"stored": 3}, "safe to resend"),
        ({"read": [ONE, TWO._replace(is_whole=False)]}, "returned whole"),
        ({"watermark": "4"}, "stable history"),
        ({"read": [ONE, TWO._replace(record_time="0")]}, "stable history"),
        ({"delivered": [ONE, TWO]}, "subscription"),
        ({"ended": "5"}, "liveness"),
    ],
)
def test_the_checker_names_each_broken_rule(change, rule):
    assert verdict() == set() and rule in verdict(**change)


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
