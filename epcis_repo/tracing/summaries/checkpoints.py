"""Makes the checkpoint of an object whose trace has grown long."""

from collections.abc import Sequence

from msgspec.structs import replace

from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import ContainmentHistory, TraceStep
from epcis_repo.tracing.summaries.model import Checkpoint
from epcis_repo.tracing.visits import Stay, stays_of
from epcis_repo.tracing.voids import VOID

LONG = 200  # steps
_KEPT = 50  # the latest steps stay after the horizon, so that an event that comes a little late is cheap
_MOST_CHILDREN = 1000


def next_checkpoint(
    history: ContainmentHistory, name: str, start: Checkpoint, steps: Sequence[TraceStep], shipped: Sequence[Nanos]
) -> Checkpoint:
    """`steps` and `shipped` are those from the horizon of `start` on."""
    last = max([start.last, *(each.time for each in history.records(name, start.horizon, LATEST)[-1:])])
    horizon = _horizon(history, name, start.horizon, steps)
    children = held_at(history, name, horizon)
    if horizon == EARLIEST or len(children) > _MOST_CHILDREN:
        return Checkpoint(last=last)
    before = [step for step in steps if step.record.time < horizon]

    def under_way(by_read_point: bool) -> Stay | None:
        stays = stays_of(history, name, before, by_read_point, start.stays[by_read_point])
        return stays[-1] if stays and stays[-1].seconds is None else None

    previous = max((time for time in shipped if time < horizon), default=start.shipped)
    return Checkpoint(horizon, last, (under_way(False), under_way(True)), previous, children)


def with_late_children(history: ContainmentHistory, name: str, checkpoint: Checkpoint) -> Checkpoint:
    """A correction to an object can leave it in a container that the correction does not name."""
    return replace(checkpoint, children=checkpoint.children | held_at(history, name, checkpoint.horizon))


def held_at(history: ContainmentHistory, name: str, time: Nanos) -> frozenset[str]:
    inside = history.ever_inside(name)
    return frozenset(child for each, child in inside if each.start < time <= each.end and not history.is_class(child))


def _horizon(history: ContainmentHistory, name: str, least: Nanos, steps: Sequence[TraceStep]) -> Nanos:
    """No void may follow it, since that reaches back. The object holds no amount then, since those are not noted."""
    voids = [step.record.time for step in steps if step.record.step == VOID]
    horizon = max([least, *(step.record.time for step in steps[:-_KEPT][-1:]), *(Nanos(time + 1) for time in voids)])
    if packing := history.packing_of(name, least):
        amounts = [each for each, child in packing.ever_inside(name) if packing.is_class(child)]
        while starts := [each.start for each in amounts if each.start < horizon <= each.end]:
            horizon = min(starts)
    return EARLIEST if any(time >= horizon for time in voids) else horizon
