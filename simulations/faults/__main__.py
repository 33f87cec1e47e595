"""make faults"""

import asyncio
import logging
import sys
from collections import Counter

import click

from simulations.faults.run import Outcome, run


@click.command()
@click.option("--faults", default=60, type=click.IntRange(0), show_default=True, help="Faults on one mongod.")
@click.option("--cluster-faults", default=50, type=click.IntRange(0), show_default=True, help="On 3 shards of 3.")
@click.option("--seed", default=1, show_default=True, help="It fixes the documents and the order of the faults.")
def main(faults: int, cluster_faults: int, seed: int) -> None:
    """Check the guarantees under faults, and then that the checker catches a broken store."""
    logging.disable(logging.WARNING)
    is_sound = True
    for title, count, replicas in (("One mongod", faults, 0), ("Three shards of three", cluster_faults, 3)):
        if count:
            _show(title, outcome := asyncio.run(run(count, seed, replicas)))
            is_sound &= not outcome.violations
    caught = Counter(each.partition(":")[0] for each in asyncio.run(run(4, seed, broken=True)).violations)
    del caught["subscription"]  # that run does not wait for its subscriber
    click.echo(f"A store whose readers ignore the ledger: {dict(caught) or 'NOT CAUGHT'}")
    sys.exit(0 if is_sound and caught else 1)


def _show(title: str, outcome: Outcome) -> None:
    history = outcome.history
    acknowledged = sum(each.acknowledged is not None for each in history.documents)
    lines = [
        f"{title}: {outcome.faults.total()} faults, {outcome.in_mid_commit} of them aimed at an unfinished commit",
        *(f"{count} times {name}" for name, count in sorted(outcome.faults.items())),
        f"{len(history.documents):,} documents, {acknowledged:,} acknowledged; {outcome.events:,} events",
        ", ".join(f"{count:,} {name}" for name, count in sorted(history.attempts.items())),
        f"{len(history.reads):,} reads checked; {outcome.recovered} commits recovered",
        f"{len(history.delivered) - len(set(history.delivered)):,} events delivered twice, which a subscription may do",
        f"The watermark passed the last fault after {outcome.settled_after:.1f} s",
        f"{len(outcome.violations)} violations",
        *outcome.violations[:20],
    ]
    click.echo("\n  ".join(lines))


if __name__ == "__main__":
    main()
