"""Shows that the checker can fail: it runs programs that are known to be at fault, and looks for those faults."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from simulations.faults.rig import Kind
from simulations.faults.run import BROKEN, Plan, run
from simulations.harness import Program

_SEEDS = 3  # a race can be missed, so a run is tried again


class Catch(NamedTuple):
    """A run that must be found at fault. Each of `faults` is named with the words that its violation begins with."""

    plan: Plan
    faults: dict[str, str]


def known_faults(released: Program | None, seed: int) -> list[Catch]:
    """Each run has only the kind of fault in question, so that no other is taken for it."""
    catches = [
        Catch(Plan(4, seed, program=BROKEN, is_maintained=False), {"Readers ignore the ledger": "all or nothing"})
    ]
    if released:
        old = Plan(0, seed, program=released, is_maintained=False)
        catches += [
            Catch(
                replace(old, faults=4, replicas=3, kinds=[Kind.CUT_OFF_BOTH]),
                {"0.1.0 reads half a document from a primary that is cut off": "all or nothing"},
            ),
            Catch(
                replace(old, faults=4, replicas=1, kinds=[Kind.SKEW_ROUTER]),
                {"0.1.0 follows a router's wrong clock": "clocks"},
            ),
            Catch(
                replace(old, faults=3, replicas=1, kinds=[Kind.KILL_SHARD]),
                {"0.1.0 fails captures for healthy shards": "availability"},
            ),
            Catch(
                replace(old, faults=10, kinds=[Kind.PAUSE_SERVER], is_maintained=True),
                {
                    "0.1.0 acknowledges a resend and then prunes it": "durable",
                    "0.1.0 ends pages early after a prune": "stable history",
                    "0.1.0 restores too little": "export: stable history",
                },
            ),
        ]
    return catches


def attempt(catch: Catch) -> Iterator[tuple[str, int]]:
    """Each fault, with the number of violations that name it."""
    counts = dict.fromkeys(catch.faults, 0)
    for seed in range(catch.plan.seed, catch.plan.seed + _SEEDS):
        found = run(replace(catch.plan, seed=seed)).violations
        for fault, words in catch.faults.items():
            counts[fault] += sum(each.startswith(words) for each in found)
        if all(counts.values()):
            break
    yield from counts.items()
