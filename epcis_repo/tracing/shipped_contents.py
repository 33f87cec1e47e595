"""Finds what a partner's key may see of the contents of the goods in its events."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter

from epcis_repo.model.events import Event, Quantity
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.identifiers.epc_patterns import Match
from epcis_repo.model.lots import lots_named_by, names_in
from epcis_repo.model.object_roles import NAMING, Role
from epcis_repo.model.query.event_query import EVERYTHING, EventQuery
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.services.tenants import Services
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.query.rewrite import expand_master_data_conditions
from epcis_repo.tracing.extracts import Loads, is_packing, made_by, making_of
from epcis_repo.tracing.model import Lookup, TraceEvent
from epcis_repo.tracing.store import EventRecords, open_view
from epcis_repo.tracing.tracer import Tracer
from epcis_repo.tracing.voids import VOID
from epcis_repo.tracing.whereabouts import ARRIVALS, DEPARTURES

_MOVING = (Role.CHILD, Role.ENDED, Role.INPUT)
_NOT_OF_EXTRACTS = (Role.INPUT, Role.INPUT_CLASS, Role.ENDED, Role.TRANSFORMATION)


class _WithoutAssociations(EventRecords):
    """What is only associated with a container, such as its sensor, is not shipped in it."""

    async def records(self, lookups: Sequence[Lookup]) -> list[TraceEvent]:
        return [each for each in await super().records(lookups) if each.type != "AssociationEvent"]


class RecordsWithContents(EventRecords):
    """The events within a bound, and the extracts that say what their goods held."""

    def __init__(self, core: Services, snapshot: Snapshot, within: EventQuery, budget: int) -> None:
        view = core.repository.session, core.repository.master_data, snapshot
        super().__init__(*view, within, budget)
        self._everything = _WithoutAssociations(*view, EVERYTHING, core.settings.max_read_events)
        self._bounded = EventRecords(*view, within, core.settings.max_read_events)
        self._tracer = Tracer(self._everything)
        self._history = self._tracer.history
        self._studied: set[str] = set()
        self._loads: dict[str, list[TraceEvent]] = {}  # the extracts of each container's packings
        self._own: defaultdict[str, dict[Nanos, Event]] = defaultdict(dict)  # the bound's events about each object
        self._own_ids: set[bytes] = set()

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
        self._own_ids |= {each.stored_id for each in own}
        makings = [each for each in records if any(made_by(each)) and each.stored_id not in self._own_ids]
        extracts = [*await self._of_packings(records), *await self._of_makings(makings)]
        self.lacks_lots |= self._everything.lacks_lots
        if self._everything.cut_short or self._bounded.cut_short or self._history.too_deep:
            self.cut_short = True
            return []
        return extracts

    async def _study(self, names: set[str]) -> None:
        """Reads where these objects have been, and the bound's events about them and their containers."""
        if names := names - self._studied:
            await self._tracer.read((names, _MOVING, EARLIEST, LATEST))
            containers = await self._tracer.climb(dict.fromkeys(names, (EARLIEST, LATEST)))
            written = [self._history.as_written[name] for name in names | containers.keys()]
            records = await self._bounded.records([Lookup(written, (Role.EPC, Role.CHILD, Role.PARENT))])
            for record in sorted(records, key=attrgetter("time")):
                assert record.event is not None
                self._own_ids.add(record.stored_id)
                for own in (self._own[self._history.identity(name)] for name in _goods_of(record)):
                    if not _is_afterword(record, own):
                        own[record.time] = record.event
            self._studied |= names

    def _shipments_of(self, name: str) -> dict[Nanos, Event]:
        """The bound's events about the object, or about something that held it then."""
        found = dict(self._own[name])
        for via, start, end in self._history.containment_spans(name, EARLIEST, LATEST)[1:]:
            found |= {time: event for time, event in self._own[via[-1]].items() if start <= time < end}
        return found

    async def _of_packings(self, records: list[TraceEvent]) -> list[TraceEvent]:
        identity = self._history.identity
        containers = {identity(each.parent or "") for each in records if is_packing(each)}
        await self._study(containers)
        shipments = {name: self._shipments_of(name) for name in containers - self._loads.keys()}
        shipped = [name for name in shipments if shipments[name]]
        packings = await self._tracer.read((shipped, [Role.PARENT], EARLIEST, LATEST))
        children = {identity(name) for each in packings for name in each.objects}
        await self._tracer.read((children - self._studied, _MOVING, EARLIEST, LATEST))
        for name, own in shipments.items():
            self._loads[name] = list(Loads(self._history, name, self._own_ids).records(own)) if own else []
        return [each for name in containers for each in self._loads[name]]

    async def _of_makings(self, makings: list[TraceEvent]) -> list[TraceEvent]:
        identity, extracts = self._history.identity, []
        await self._study({identity(name) for each in makings for name in made_by(each)[0]})
        forms = {form for record in makings for each in made_by(record)[1] for form in _forms_of(record, each)}
        last = await self._last_shipments(forms)
        for record in makings:
            made, amounts = made_by(record)
            objects = {name: event for name in made if (event := self._shipment_of(identity(name), record.time))}
            classes = {
                each.epc_class: shipment.event
                for each in amounts
                for form in _forms_of(record, each)
                if (shipment := last.get(identity(form))) and shipment.time >= record.time - 1
            }
            if event := next(iter((objects | classes).values()), None):
                extracts.append(making_of(record, list(objects), list(classes), event))
        return extracts

    def _shipment_of(self, name: str, made: Nanos) -> Event | None:
        """None if its identifier had passed to another object by then."""
        records = self._history.records(name, Nanos(made + 1), LATEST)
        end = min((each.time for each in records if each.decommissions), default=LATEST)
        return next((event for time, event in sorted(self._shipments_of(name).items()) if made <= time <= end), None)

    async def _last_shipments(self, classes: set[str]) -> dict[str, TraceEvent]:
        """How the partner last got some of each lot, or of each product with no lot stated, loose or packed."""
        if not classes:
            return {}
        lookups = [Lookup(classes, [Role.CLASS, Role.EPC, Role.CHILD])]
        records = await self._bounded.records(lookups) + await self._of_packings(
            await self._everything.records(lookups)
        )
        return {
            self._history.identity(name): record
            for record in sorted(records, key=attrgetter("time"))
            for each in record.amounts
            for name in _lots_of(record, each) or [each.epc_class]
        }


async def open_callers_view(core: Services, budget: int) -> EventRecords:
    repository, caller = core.repository, core.caller
    if not caller.with_contents:
        return await open_view(repository, caller.bound, budget)
    async with repository.session.translating_errors():
        snapshot = await repository.session.snapshot()
        within = await expand_master_data_conditions(caller.bound, snapshot, repository.master_data)
    return RecordsWithContents(core, snapshot, within, budget)


def _goods_of(record: TraceEvent) -> Collection[str]:
    """A parent that is named with children, such as a truck, can hold the goods of others too."""
    if record.objects or record.amounts or not record.parent:
        return record.objects
    return [record.parent]


def _lots_of(record: TraceEvent, amount: Quantity) -> list[str]:
    """Those that the event states for an amount of a product."""
    return [each.lot for each in record.memberships if each.lot and each.member == amount.epc_class]


def _forms_of(making: TraceEvent, amount: Quantity) -> list[str]:
    """What later events may call it."""
    return [amount.epc_class, *_lots_of(making, amount)]


def _is_afterword(record: TraceEvent, own: Mapping[Nanos, Event]) -> bool:
    """By the time of a void, or of an invoice, a container may hold the next customer's goods."""
    is_paperwork = record.type == "TransactionEvent" and record.step not in (*DEPARTURES, *ARRIVALS)
    return record.step == VOID or (is_paperwork and any(each.type != record.type for each in own.values()))


def _names_of(record: TraceEvent) -> set[str | None]:
    assert record.event is not None
    lots = (name for each in record.memberships for name in (each.lot, each.number))
    return {*map(as_link, names_in(record.event)), *lots, *lots_named_by(record.event).values()}
