"""Works out how a window of events changes the summaries.

It finds the objects whose stories the window can have changed. It counts their shipments and visits with the window and
without it, and takes the difference. So an event that comes late, or withdraws another, needs no rule of its own.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.lots import is_product
from epcis_repo.model.object_roles import Role
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import ContainmentHistory
from epcis_repo.tracing.model import Lookup, TraceEvent
from epcis_repo.tracing.shipments import goods_in, loose_amounts, shipments_of
from epcis_repo.tracing.stock.stays import lots_listed_in, stays_of_lots
from epcis_repo.tracing.store import EventRecords
from epcis_repo.tracing.summaries import checkpoints
from epcis_repo.tracing.summaries.histories import Checkpoints, Histories
from epcis_repo.tracing.summaries.model import Checkpoint, Tallies
from epcis_repo.tracing.summaries.segments import Segments, segments_of
from epcis_repo.tracing.summaries.views import views_around
from epcis_repo.tracing.tracer import Tracer
from epcis_repo.tracing.visits import stays_of
from epcis_repo.tracing.voids import SHIPPING, VOID, voided_amounts, voids_from


class Change(NamedTuple):
    """What a window does to the summaries."""

    segments: Segments
    checkpoints: dict[str, Checkpoint]
    fault: str = ""  # why it is not whole
    is_usable: bool = True

    @classmethod
    def unusable(cls, fault: str) -> "Change":
        return cls({}, {}, fault, is_usable=False)


async def change_of(window: list[TraceEvent], old: EventRecords, new: EventRecords, known: Checkpoints) -> Change:
    """`window` has its declarations in it. `old` is a view of the events before it, and `new` one with it."""
    views = views_around(window, new)
    before = Histories(views[0], known, ContainmentHistory())
    after = Histories(views[1], known, ContainmentHistory(names_of=before.history))
    changed_at = await _changed_objects(window, (before, after), known)
    starts = {name: known.start_of(name, time) for name, time in changed_at.items()}
    counts = []
    for histories in (before, after):
        await histories.read_containers({name: each.horizon for name, each in histories.met_among(starts).items()})
        met = histories.met_among(starts)  # a container's events may name one in a form that was not looked up
        counts.append(count := _Count(histories.history, met, known.of))
        await in_thread_if_large(len(met) * 2000, count.run)
    listing = await _listing_shipments(window, old, new) | counts[0].listing | counts[1].listing
    for source, count in zip((old, new), counts, strict=True):
        shipments = [each for each in await source.by_stored_ids(sorted(listing)) if each.stored_id in listing]
        for shipment, amount in (await loose_amounts(source, shipments)).items():
            count.tallies.shipments[shipment] += amount
    lots = _changed_lots(window, changed_at, (before.history, after.history))
    of_lots = [Tracer(view, ContainmentHistory(names_of=before.history)) for view in views]
    for tracer, count in zip(of_lots, counts, strict=True):
        for tally, stays in zip(count.tallies.stays, await stays_of_lots(tracer, lots, (False, True)), strict=True):
            tally.update(stays)
    counts[1].tallies.subtract(counts[0].tallies)
    others = {name: checkpoints.with_late_children(after.history, name, each) for name, each in known.of.items()}
    saved = {name: each for name, each in (others | counts[1].checkpoints).items() if each != known.of.get(name)}
    return Change(segments_of(counts[1].tallies), saved, "its containers go too deep" if after.history.too_deep else "")


async def _changed_objects(
    window: list[TraceEvent], views: Sequence[Histories], known: Checkpoints
) -> dict[str, Nanos]:
    """Those that the window names, and all that they have held since. Each comes with the time of its first change."""
    level: dict[str, Nanos] = {}
    for record in window:
        assert record.event is not None
        time = EARLIEST if record.step == VOID else record.time  # a void reaches back
        made_or_used = (*(record.event.input_epc_list or ()), *(record.event.output_epc_list or ()))
        for written in (*record.objects, *made_or_used, *filter(None, [record.parent])):
            name = views[0].history.identity(written)
            level[name] = min(level.get(name, LATEST), time)
    changed_at: dict[str, Nanos] = {}
    while level:
        changed_at |= level
        await known.load(level)
        starts = {name: known.start_of(name, time) for name, time in level.items()}
        held = [(child, level[name]) for name, start in starts.items() for child in start.children]
        for view in views:
            await view.read_own({name: start.horizon for name, start in starts.items()})
            held += _held_since(view.history, level)
        level = {}
        for child, time in held:
            if time < min(changed_at.get(child, LATEST), level.get(child, LATEST)):
                level[child] = time
    return changed_at


def _changed_lots(
    window: list[TraceEvent], changed_at: Mapping[str, Nanos], histories: Sequence[ContainmentHistory]
) -> set[str]:
    """Those that the window lists, and those that the changed objects have held since."""
    held = {
        child
        for history in histories
        for name, time in changed_at.items()
        for interval, child in history.ever_inside(name)
        if interval.end >= time and history.is_class(child)
    }
    return lots_listed_in(histories[0], window) | {name for name in held if not is_product(name)}


def _held_since(history: ContainmentHistory, times: Mapping[str, Nanos]) -> list[tuple[str, Nanos]]:
    return [
        (child, time)
        for name, time in times.items()
        for interval, child in history.ever_inside(name)
        if interval.end >= time and not history.is_class(child)
    ]


async def _listing_shipments(window: list[TraceEvent], *sources: EventRecords) -> set[bytes]:
    """The shipments whose own lists of quantities may count differently now."""
    listing = [record for record in window if record.amounts and record.step in (SHIPPING, VOID)]
    if not listing:
        return set()
    classes = {as_link(each.epc_class) for record in listing for each in record.amounts}
    declared = [record for record in listing if record.event and record.event.error_declaration]
    found = list(listing)
    for source in sources:
        for record in declared:
            found += await source.records(
                [Lookup([record.amounts[0].epc_class], [Role.CLASS], record.time, record.time)]
            )
        voids = await voids_from(source, min(listing, key=lambda record: record.time))
        found += [target for _, _, target in await voided_amounts(source, voids, classes)]
    return {record.stored_id for record in found if record.step == SHIPPING}


class _Count:
    """Counts the shipments and visits of some objects, as one view of the events shows them."""

    def __init__(
        self, history: ContainmentHistory, starts: Mapping[str, Checkpoint], long_lived: Mapping[str, Checkpoint]
    ) -> None:
        self._history = history
        self._starts = starts
        self._long_lived = long_lived
        self.tallies = Tallies()
        self.checkpoints: dict[str, Checkpoint] = {}
        self.listing: set[bytes] = set()  # their shipments that also list quantities, which may restate their contents

    def run(self) -> None:
        for name in self._starts.keys() & self._long_lived.keys():
            self._count([name])
        for names in self._history.alike(self._starts.keys() - self._long_lived.keys()):
            self._count(names)

    def _count(self, names: list[str]) -> None:
        history, first, start = self._history, names[0], self._starts[names[0]]
        steps = history.steps(first, start.horizon, LATEST)
        for by_read_point, tally in enumerate(self.tallies.stays):
            for stay in stays_of(history, first, steps, bool(by_read_point), start.stays[by_read_point]):
                tally[stay] += len(names)
        shipping = {record.stored_id: record for record, _ in steps if record.step == SHIPPING}
        self.listing.update(stored_id for stored_id, record in shipping.items() if record.amounts)
        times = shipments_of(history, first, steps, lambda record: record.stored_id in shipping) if shipping else []
        for shipment, amount in goods_in(history, names, times, start.horizon, start.shipped):
            self.tallies.shipments[shipment] += amount
        if first in self._long_lived or len(steps) > checkpoints.LONG:
            for name in names:
                self.checkpoints[name] = checkpoints.next_checkpoint(history, name, start, steps, times)
