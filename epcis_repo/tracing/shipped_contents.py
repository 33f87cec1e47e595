"""What a partner's key sees of the contents of the goods in its events.

It is shown how those contents were made and packed, in extracts of the events that name nothing else. It is shown
nothing of where else they were, before or after.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace

from epcis_repo.model.events import Event, Quantity
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.identifiers.epc_patterns import Match
from epcis_repo.model.lots import lots_named_by, names_in
from epcis_repo.model.object_roles import NAMING, Role
from epcis_repo.model.query.event_query import EVERYTHING, EventQuery
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.services.tenants import Services
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.events.ids import TIME_BYTES
from epcis_repo.store.query.rewrite import expand_master_data_conditions
from epcis_repo.store.repository import Repository
from epcis_repo.tracing.model import IMPLIED, Lookup, TraceEvent
from epcis_repo.tracing.store import EventRecords, open_view
from epcis_repo.tracing.tracer import Tracer

_PACKING = "AggregationEvent"
_NOT_OF_EXTRACTS = (Role.INPUT, Role.INPUT_CLASS, Role.OUTPUT_CLASS, Role.ENDED, Role.TRANSFORMATION)


class RecordsWithContents(EventRecords):
    """The events within a bound, and the extracts that say what their goods held."""

    def __init__(self, repository: Repository, snapshot: Snapshot, within: EventQuery, budget: int) -> None:
        super().__init__(repository.session, repository.master_data, snapshot, within, budget)
        self._everything = EventRecords(repository.session, repository.master_data, snapshot, EVERYTHING, budget)
        self._tracer = Tracer(self._everything)
        self._history = self._tracer.history
        self._studied: set[str] = set()
        self._own: defaultdict[str, dict[Nanos, Event]] = defaultdict(dict)  # the bound's events about each object

    async def records(self, lookups: Sequence[Lookup]) -> list[TraceEvent]:
        own = await super().records(lookups)
        wanted = [each._replace(roles=[x for x in each.roles if x not in _NOT_OF_EXTRACTS]) for each in lookups]
        extracts = await self._extracts(await self._everything.records(wanted), own)
        names = {form for lookup in lookups for name in lookup.names for form in (name, as_link(name))}
        return own + [each for each in extracts if not names.isdisjoint(_names_of(each))]

    async def naming(self, matches: Sequence[Match]) -> list[TraceEvent]:
        own = await super().naming(matches)
        return own + await self._extracts(await self._everything.naming(matches), own)

    async def knows(self, name: str) -> bool:
        return await super().knows(name) or bool(await self.records([Lookup([name], NAMING)]))

    async def _extracts(self, records: list[TraceEvent], own: list[TraceEvent]) -> list[TraceEvent]:
        """There are none once a limit has been reached, since an unread event may have taken an object out."""
        whole = {each.stored_id for each in own}
        packings = [each for each in records if each.type == _PACKING and each.parent and each.stored_id not in whole]
        makings = [each for each in records if _made_by(each) and each.stored_id not in whole]
        await self._study(packings, makings)
        self.lacks_lots |= self._everything.lacks_lots
        if self._everything.cut_short or self._history.too_deep:
            self.cut_short = True
            return []
        return [
            *(extract for each in packings for extract in self._of_packing(each)),
            *(extract for each in makings for extract in self._of_making(each)),
        ]

    async def _study(self, packings: list[TraceEvent], makings: list[TraceEvent]) -> None:
        """Reads where their objects have been, and the bound's events about those and their containers."""
        history = self._history
        history.add(packings)
        parents = {history.identity(each.parent) for each in packings if each.parent}
        children = {history.identity(name) for each in packings for name in each.objects}
        made = {history.identity(name) for each in makings for name in _made_by(each)}
        names = (parents | children | made) - self._studied
        with_amounts = {history.identity(each.parent) for each in packings if each.parent and each.amounts}
        moving = (Role.CHILD, Role.ENDED, Role.INPUT)
        await self._tracer.read((names, moving, EARLIEST, LATEST), (with_amounts, [Role.PARENT], EARLIEST, LATEST))
        containers = await self._tracer.climb(dict.fromkeys(names, (EARLIEST, LATEST)))
        self._studied |= names
        written = [history.as_written[name] for name in names | containers.keys()]
        for record in await super().records([Lookup(written, (Role.EPC, Role.CHILD, Role.PARENT))]):
            assert record.event is not None
            for name in _goods_of(record):
                self._own[history.identity(name)][record.time] = record.event

    def _shipments_of(self, name: str) -> dict[Nanos, Event]:
        """The bound's events about the object, or about something that held it then."""
        found = dict(self._own[name])
        for via, start, end in self._history.containment_spans(name, EARLIEST, LATEST)[1:]:
            found |= {time: event for time, event in self._own[via[-1]].items() if start <= time < end}
        return found

    def _of_making(self, record: TraceEvent) -> Iterator[TraceEvent]:
        assert record.event is not None
        identity = self._history.identity
        shipped = tuple(name for name in _made_by(record) if self._shipments_of(identity(name)))
        if shipped:
            field = "output_epc_list" if record.event.output_epc_list else "epc_list"
            yield TraceEvent.of(record.stored_id, replace(_bare(record.event), **{field: shipped}))

    def _of_packing(self, record: TraceEvent) -> Iterator[TraceEvent]:
        """With it come the implied removals of what had gone when the container came to the partner again."""
        assert record.event is not None and record.parent is not None
        parent = self._history.identity(record.parent)
        shipments = self._shipments_of(parent)
        if not shipments:
            return
        kept: list[str | Quantity] = []
        gone = defaultdict[Nanos, list[str | Quantity]](list)
        children: list[str | Quantity] = [*(() if record.action == "DELETE" else record.objects), *record.amounts]
        for child in children:
            end = self._end_of_stay(child, parent, record.time)
            if times := [time for time in shipments if record.time <= time < end]:
                kept.append(child)
                if max(shipments) >= end:
                    gone[max(times)].append(child if isinstance(child, str) else Quantity(child.epc_class))
        if kept:
            yield TraceEvent.of(record.stored_id, _with_children(_bare(record.event), kept))
        for time, some in gone.items():
            last, after = shipments[time], Nanos(time + 1)
            removal = Event(
                _PACKING, last.event_time, last.event_time_zone_offset, parent_id=record.parent, action="DELETE"
            )
            stored_id = after.to_bytes(TIME_BYTES) + record.stored_id[TIME_BYTES:]
            yield replace(TraceEvent.of(stored_id, _with_children(removal, some)), time=after, origin=IMPLIED)

    def _end_of_stay(self, child: str | Quantity, parent: str, start: Nanos) -> Nanos:
        """When what went in at `start` had left. That is `start` if it did not go in then."""
        name, uom = (child, None) if isinstance(child, str) else (child.epc_class, child.uom)
        end = start
        for each in self._history.intervals(self._history.identity(name)):
            if (each.parent, each.uom, each.start) == (parent, uom, end):  # each change in an amount begins one
                end = each.end
        return end


async def open_callers_view(core: Services, budget: int) -> EventRecords:
    repository, caller = core.repository, core.caller
    if not caller.with_contents:
        return await open_view(repository, caller.bound, budget)
    async with repository.session.translating_errors():
        snapshot = await repository.session.snapshot()
        within = await expand_master_data_conditions(caller.bound, snapshot, repository.master_data)
    return RecordsWithContents(repository, snapshot, within, budget)


def _goods_of(record: TraceEvent) -> Collection[str]:
    """A parent that is named with children, such as a truck, can hold the goods of others too."""
    if record.objects or record.amounts or not record.parent:
        return record.objects
    return [record.parent]


def _made_by(record: TraceEvent) -> Collection[str]:
    if record.type == "ObjectEvent" and record.action == "ADD":
        return record.objects
    return (record.event and record.event.output_epc_list) or ()


def _names_of(record: TraceEvent) -> set[str | None]:
    assert record.event is not None
    lots = (name for each in record.memberships for name in (each.lot, each.number))
    return {*map(as_link, names_in(record.event)), *lots, *lots_named_by(record.event).values()}


def _bare(event: Event) -> Event:
    """It keeps what happened, when and where, and the goods' own data."""
    return Event(
        event.type,
        event.event_time,
        event.event_time_zone_offset,
        event.record_time,
        parent_id=event.parent_id,
        action=event.action,
        biz_step=event.biz_step,
        disposition=event.disposition,
        read_point=event.read_point,
        biz_location=event.biz_location,
        ilmd=event.ilmd,
        prefixes=event.prefixes,
    )


def _with_children(event: Event, children: list[str | Quantity]) -> Event:
    objects = tuple(each for each in children if isinstance(each, str))
    amounts = tuple(each for each in children if isinstance(each, Quantity))
    return replace(event, child_epcs=objects, child_quantity_list=amounts or None)
