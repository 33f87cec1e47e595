"""make faults"""

import logging
import sys
import tempfile
from pathlib import Path

import click

from simulations.broker import MOSQUITTO
from simulations.faults.catches import attempt, known_faults
from simulations.faults.run import Outcome, Plan, run
from simulations.faults.skewed_clock import can_skew
from simulations.released import released_program


@click.command()
@click.option("--faults", default=50, type=click.IntRange(0), show_default=True, help="Faults on one mongod.")
@click.option("--cluster-faults", default=45, type=click.IntRange(0), show_default=True, help="On 3 shards of 3.")
@click.option("--seed", "seeds", multiple=True, default=[1], show_default=True, help="Each one given is a run.")
@click.option("--catch/--no-catch", default=True, help="Whether to end with the programs that are at fault.")
@click.option("--keep", type=click.Path(file_okay=False, path_type=Path), help="A folder for the data and the logs.")
@click.option("--verbose", is_flag=True, help="Name each fault as it ends.")
def main(faults: int, cluster_faults: int, seeds: list[int], catch: bool, keep: Path | None, verbose: bool) -> None:
    """Check the guarantees under faults, and then that the checker catches programs that break them."""
    if not can_skew():
        raise click.ClickException("A fault run needs Linux and a C compiler, to skew the clocks of single processes.")
    if not MOSQUITTO:
        raise click.ClickException("A fault run needs Mosquitto. On Debian, install the package mosquitto.")
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.ERROR)
    logging.getLogger("simulations").setLevel(logging.INFO if verbose else logging.ERROR)
    is_sound = True
    for seed in seeds:
        for title, count, replicas in (("One mongod", faults, 0), ("Three shards of three", cluster_faults, 3)):
            if count:
                outcome = run(Plan(count, seed, replicas), keep and keep.absolute() / f"seed{seed}-replicas{replicas}")
                _show(f"{title}, seed {seed}", outcome)
                is_sound &= not outcome.violations
    if catch:
        is_sound &= _catches_all(seeds[0])
    sys.exit(0 if is_sound else 1)


def _show(title: str, outcome: Outcome) -> None:
    history = outcome.history
    acknowledged, events = sum(bool(each.acknowledgements) for each in history.documents), set(history.delivered)
    lines = [
        f"{title}: {outcome.faults.total()} faults, {outcome.in_mid_commit} of them aimed at an unfinished commit",
        *(f"{count} times {name}" for name, count in sorted(outcome.faults.items())),
        *([f"No partitions, since {outcome.left_out}"] if outcome.left_out else []),
        f"{len(history.documents):,} documents, {acknowledged:,} acknowledged; {len(events):,} events",
        ", ".join(f"{count:,} {name}" for name, count in sorted(history.attempts.items())),
        f"{len(history.reads):,} reads checked; {outcome.recovered} commits recovered",
        f"{len(history.delivered) - len(events):,} events delivered twice, which a subscription may do",
        f"The watermark passed the last fault after {outcome.settled_after:.1f} s",
        f"{len(outcome.violations)} violations",
        *outcome.violations[:20],
    ]
    click.echo("\n  ".join(lines))


def _catches_all(seed: int) -> bool:
    is_each_caught = True
    with tempfile.TemporaryDirectory() as folder:
        try:
            released = released_program("0.1.0", Path(folder))
        except LookupError as absent:
            click.echo(f"Release 0.1.0 is not tried, since {absent}.")
            released = None
        for each in known_faults(released, seed):
            for fault, count in attempt(each):
                click.echo(f"{fault}: {f'caught, with {count:,} violations' if count else 'NOT CAUGHT'}")
                is_each_caught &= count > 0
    return is_each_caught


if __name__ == "__main__":
    main()
