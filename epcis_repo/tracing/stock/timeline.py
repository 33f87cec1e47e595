"""The events that concern a lot, with those of the containers that hold some, in the order in which they count."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from epcis_repo.model.cbv import BIZ_STEP
from epcis_repo.model.events import Quantity
from epcis_repo.model.lots import is_product, number_of
from epcis_repo.model.object_roles import CONTAINING, NAMING, Role
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import ContainmentHistory
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.tracer import Span, Tracer
from epcis_repo.tracing.voids import VOID
from epcis_repo.tracing.whereabouts import ARRIVALS, is_under_way, leaves_the_chain

OWN_EVENTS = (*NAMING, Role.LOT)
_MAKING = ("commissioning", "creating_class_instance", "assembling", "encoding", "collecting", "other")


class Entry(NamedTuple):
    """An event, with what it lists of the lot."""

    record: TraceEvent
    listed: list[Quantity]
    used: list[Quantity]
    made: list[Quantity]
    containers: dict[str, tuple[str, ...]]  # those that it concerns, each with the outer ones through which it does

    @property
    def makes(self) -> bool:
        """Some senders use the action ADD for goods that are only new to them."""
        record = self.record
        is_added = record.type == "ObjectEvent" and record.action == "ADD"
        is_making = record.step in _MAKING or not BIZ_STEP.knows(record.step)
        return bool(self.made or (is_added and is_making and self.listed))

    @property
    def phase(self) -> int:
        """Events of one instant count in the order in which goods usually move."""
        record = self.record
        if self.makes:
            return 0
        if record.type in CONTAINING and record.action != "OBSERVE":
            return 1 if record.action == "DELETE" else 2
        if record.inputs or leaves_the_chain(record):
            return 7
        if is_under_way(record):
            return 3
        return {VOID: 4, **dict.fromkeys(ARRIVALS, 5)}.get(record.step, 6)


def quantities_in(history: ContainmentHistory, record: TraceEvent) -> dict[str, Entry]:
    """By lot, or by product where the event gives no lot."""
    assert record.event is not None
    event, entries = record.event, defaultdict[str, Entry](lambda: Entry(record, [], [], [], {}))
    lots = {member: lot for member, _, lot in record.memberships if lot and is_product(member)}
    for each in record.amounts:
        lot = None if record.type in CONTAINING else lots.get(each.epc_class)
        entries[lot or history.identity(each.epc_class)].listed.append(each)
    for each in (*(event.input_quantity_list or ()), *_lots_among(event.input_epc_list)):
        entries[history.identity(each.epc_class)].used.append(each)
    for each in (*(event.output_quantity_list or ()), *_lots_among(event.output_epc_list)):
        entries[lots.get(each.epc_class) or history.identity(each.epc_class)].made.append(each)
    return entries


def _lots_among(epcs: Iterable[str] | None) -> list[Quantity]:
    return [Quantity(each) for each in epcs or () if number_of(each)]


class Timelines:
    """Gives the timelines of many lots from one history."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._history = tracer.history
        self._quantities: dict[bytes, dict[str, Entry]] = {}

    def quantities_in(self, record: TraceEvent) -> dict[str, Entry]:
        if record.stored_id not in self._quantities:
            self._quantities[record.stored_id] = quantities_in(self._history, record)
        return self._quantities[record.stored_id]

    def own(self, lot: str, since: Nanos = EARLIEST) -> list[Entry]:
        entries = (self.quantities_in(each).get(lot) for each in self._history.records(lot, since, LATEST))
        return [each._replace(containers={}) for each in entries if each]

    async def read_containers(self, starts: dict[str, Nanos]) -> None:
        """For lots whose own events have been read."""
        await self._tracer.read_containers({lot: (since, LATEST) for lot, since in starts.items()})
        await self.read_vague_containers(starts)

    async def read_vague_containers(self, starts: dict[str, Nanos]) -> None:
        vague = {name for lot, since in starts.items() for name in self._vague(self.own(lot, since))}
        await self._tracer.read_traces(vague)

    def of(self, lot: str, since: Nanos) -> list[Entry]:
        own = self.own(lot, since)
        return self._with_containers(lot, since, own, self._vague(own))

    def evident(self, lot: str) -> list[Entry]:
        """Without the later events of containers that only may hold some."""
        return self._with_containers(lot, EARLIEST, self.own(lot), {})

    def _with_containers(self, lot: str, since: Nanos, own: list[Entry], vague: dict[str, Span]) -> list[Entry]:
        entries = {each.record.stored_id: each for each in own}
        spans = [(x.parent, (max(x.start, since), x.end)) for x in self._history.intervals(lot) if x.end >= since]
        for container, span in dict.fromkeys([*spans, *vague.items()]):
            for record, via in self._history.steps(container, *span):
                entries.setdefault(record.stored_id, Entry(record, [], [], [], {})).containers[container] = via
        return sorted(entries.values(), key=lambda each: (each.record.time, each.phase, each.record.stored_id))

    def _vague(self, own: Iterable[Entry]) -> dict[str, Span]:
        """The containers that may still hold some after it has all been taken out, since a quantity was not given."""
        vague: dict[str, Span] = {}
        for record, listed, *_ in own:
            if record.parent and record.type in CONTAINING and not all(each.quantity for each in listed):
                vague.setdefault(self._history.identity(record.parent), (record.time, LATEST))
        return vague
