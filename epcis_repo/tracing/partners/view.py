"""Finds what a partner's key may see of the contents of the goods in its events."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial

from epcis_repo.concurrency import stop_if_abandoned
from epcis_repo.history.evidence import Evidence, Lookup
from epcis_repo.history.identity import identity
from epcis_repo.history.records import Record
from epcis_repo.history.replay.history import ALWAYS, MAX_DEPTH
from epcis_repo.history.replay.redating import is_put_off
from epcis_repo.history.replay.stated import Span
from epcis_repo.history.replay.steps import time_of
from epcis_repo.history.rules import ENDING, Effect
from epcis_repo.history.store import EventRecords, open_view
from epcis_repo.model.events.event import Event, Quantity
from epcis_repo.model.events.lots import is_product, number_of
from epcis_repo.model.events.object_roles import NAMING, Role
from epcis_repo.model.identifiers.epc_patterns import Match
from epcis_repo.model.query.event_query import EVERYTHING, EventQuery
from epcis_repo.model.times import LATEST, Nanos
from epcis_repo.services.tenants import Services
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.query.rewrite import rewritten
from epcis_repo.tracing.contents import Loads, follow_lots
from epcis_repo.tracing.partners.extracts import made_by, making_of
from epcis_repo.tracing.partners.loads import LoadExtracts, took_part

_NOT_OF_EXTRACTS = (Role.INPUT, Role.INPUT_CLASS, Role.ENDED, Role.TRANSFORMATION)
_IN_DOUBT = "The events leave it in doubt what a container held when it was sent to you. Only what is sure is shown."


class _WithoutAssociations(EventRecords):
    """What is only associated with a container, such as its sensor, is not shipped in it."""

    async def records(self, lookups: Sequence[Lookup]) -> list[Record]:
        return [each for each in await super().records(lookups) if each.event.type != "AssociationEvent"]


class RecordsWithContents(EventRecords):
    """The events within a bound, and the extracts that say what their goods held."""

    def __init__(self, core: Services, snapshot: Snapshot, within: EventQuery, budget: int) -> None:
        view, most = (core.repository.session, core.repository.master_data, snapshot), core.settings.max_read_events
        decoded: dict[bytes, Record] = {}
        super().__init__(*view, within, budget, decoded=decoded)
        self._everything = _WithoutAssociations(*view, EVERYTHING, most, decoded=decoded)
        self._bounded = EventRecords(*view, within, most, decoded=decoded)
        self._evidence = Evidence(self._everything)
        self._history = self._evidence.history
        self._studied: set[str] = set()
        self._loads: dict[str, list[Record]] = {}  # the extracts of each container's packings
        self._own: set[Record] = set()
        self._about = defaultdict[str, list[Record]](list)  # the bound's events about each object

    async def records(self, lookups: Sequence[Lookup]) -> list[Record]:
        own = await super().records(lookups)
        wanted = [each._replace(roles=[x for x in each.roles if x not in _NOT_OF_EXTRACTS]) for each in lookups]
        extracts = await self._extracts(await self._everything.records(wanted), own)

        def asked_for() -> list[Record]:
            names = {form for lookup in lookups for name in lookup.names for form in (name, identity(name))}
            return [each for each in extracts if not names.isdisjoint(_names_of(each))]

        return own + await self._evidence.think(asked_for)

    async def naming(self, matches: Sequence[Match]) -> list[Record]:
        own = await super().naming(matches)
        return own + await self._extracts(await self._everything.naming(matches), own)

    async def knows(self, name: str) -> bool:
        return await super().knows(name) or bool(await self.records([Lookup([name], NAMING)]))

    async def _extracts(self, records: list[Record], own: list[Record]) -> list[Record]:
        """There are none once a limit has been reached, since an unread event may have taken an object out."""
        self._own.update(own)
        await self._evidence.add([each for each in records if each.event.type != "AssociationEvent"])
        makings = [each for each in records if any(made_by(each)) and each not in self._own]
        extracts = [*await self._of_packings(records), *await self._of_makings(makings)]
        if self._evidence.truncated or self._bounded.cut_short:
            self.cut_short = True
            return []
        return extracts

    async def _study(self, names: set[str]) -> None:
        """Reads where these objects have been, and the bound's events about them and their containers."""
        history, new = self._history, names - self._studied
        await self._evidence.follow(new)

        def with_containers() -> set[str]:
            nestings = (each for alike in history.alike(new) for each in history.nestings(alike[0], *ALWAYS))
            return new.union(each.via[-1] for each in nestings) - self._studied

        unread = await self._evidence.think(with_containers)
        self._studied |= unread
        lookup = Lookup([history.written[name] for name in unread], (Role.EPC, Role.CHILD, Role.PARENT))
        own = await self._bounded.records([lookup]) if unread else []
        self._own.update(own)
        uncorrected = await self._everything.by_stored_ids([each.stored_id for each in own])  # by any event at all
        for record in sorted(uncorrected, key=time_of):
            for name in unread.intersection(_goods_of(record)):
                if not _is_afterword(record, self._about[name]):
                    self._about[name].append(record)

    def _shipments_of(self, name: str, span: Span = ALWAYS, inner: tuple[str, ...] = ()) -> list[Record]:
        """The bound's events about the object, or about something that surely held it then. In time order."""
        stop_if_abandoned()
        about = self._about.get(name, [])
        first, last = bisect_left(about, span[0], key=time_of), bisect_right(about, span[1], key=time_of)
        found = dict.fromkeys(about[first:last])
        for link in self._history.links_during(name, *span):
            since, until = max(span[0], link.start), min(span[1], link.shared_until)
            is_cut = link.parent in inner or link.parent in self._history.classes or len(inner) == MAX_DEPTH
            if any(is_put_off(step) and step.record in self._own for step in link.steps):
                self.warnings.add(_IN_DOUBT)
            if since <= until and not is_cut:
                outer = self._shipments_of(link.parent, (since, until), (*inner, name))
                for record in (each for each in outer if took_part(link, each)):
                    if record.time < link.doubted_from:
                        found[record] = None
                    else:
                        self.warnings.add(_IN_DOUBT)
        return sorted(found, key=time_of)

    async def _of_packings(self, records: list[Record]) -> list[Record]:
        history, think = self._history, self._evidence.think
        containers = {each.parent for each in records if each.packing and each.is_aggregation} - history.classes
        new = containers - self._loads.keys()
        await self._study(new)
        shipments = await think(lambda: {name: self._shipments_of(name) for name in new})
        shipped = {name: (some[0].time, some[-1].time) for name, some in shipments.items() if some}
        await self._evidence.unpack(shipped)
        held = await think(lambda: [name for each in shipped for alike in history.children(each) for name in alike])
        await follow_lots(self._evidence, held)
        await self._evidence.follow(set(held) - history.classes)  # a later event can show that one had stayed behind
        self._loads |= await think(partial(self._loads_of, shipments))
        return [each for name in containers for each in self._loads[name]]

    def _loads_of(self, shipments: dict[str, list[Record]]) -> dict[str, list[Record]]:
        loads, found = Loads(self._history), {}
        for name, some in shipments.items():
            extracts = LoadExtracts(self._history, loads, name, self._own)
            found[name] = list(extracts.records(some)) if some else []
            put_off = {step.record for step in self._history.steps(name) if is_put_off(step)}
            if extracts.leaves_some_out or not put_off.isdisjoint(some):
                self.warnings.add(_IN_DOUBT)
        return found

    async def _of_makings(self, makings: list[Record]) -> list[Record]:
        await self._study({name for each in makings for name in made_by(each)[0]})
        forms = {form for record in makings for each in made_by(record)[1] for form in _forms_of(record, each)}
        last = await self._last_shipments(forms)
        extracts = await self._evidence.think(lambda: [self._of_making(each, last) for each in makings])
        return [each for each in extracts if each]

    def _of_making(self, record: Record, last: dict[str, Record]) -> Record | None:
        made, amounts = made_by(record)
        objects: dict[str, Event] = {}
        for alike in self._history.alike(made):
            if event := self._shipment_of(alike[0], record.time):
                objects |= dict.fromkeys(alike, event)
        classes = {
            each.epc_class: last[form].event
            for each in amounts
            for form in _forms_of(record, each)
            if form in last and last[form].time >= record.time - 1
        }
        shipment = next(iter((objects | classes).values()), None)
        return making_of(record, objects, list(classes), shipment) if shipment else None

    def _shipment_of(self, name: str, made: Nanos) -> Event | None:
        """None if its identifier had passed to another object by then."""
        later = (each for each in self._history.own_steps(name) if each.time > made and each.effect in ENDING)
        end = next((each.time for each in later if each.record.event.action == "DELETE"), LATEST)
        return next((each.event for each in self._shipments_of(name) if made <= each.time <= end), None)

    async def _last_shipments(self, classes: set[str]) -> dict[str, Record]:
        """How the partner last got some of each lot, or of each product with no lot stated, loose or packed."""
        if not classes:
            return {}
        lookups = [Lookup([self._history.written[name] for name in classes], [Role.CLASS, Role.EPC, Role.CHILD])]
        others = await self._everything.records(lookups)
        await self._evidence.add(others)
        records = await self._bounded.records(lookups) + await self._of_packings(others)
        in_order = sorted(records, key=time_of)
        return {_lot_of(record, name) or name: record for record in in_order for name in record.listed}


async def open_callers_view(core: Services, budget: int) -> EventRecords:
    repository, caller = core.repository, core.caller
    if not caller.with_contents:
        return await open_view(repository, caller.bound, budget)
    async with repository.session.translating_errors():
        snapshot = await repository.session.snapshot()
        within = await rewritten(caller.bound, snapshot, repository.master_data, repository.session.directory)
    return RecordsWithContents(core, snapshot, within, budget)


def _goods_of(record: Record) -> Collection[str]:
    """A parent that is named with children, such as a truck, can hold the goods of others too."""
    if record.objects or record.listed or not record.parent:
        return record.objects
    return [record.parent]


def _lot_of(record: Record, name: str) -> str | None:
    """The one that the event states for an amount of a product."""
    return record.labels[name].lot if name in record.labels and is_product(name) else None


def _forms_of(making: Record, amount: Quantity) -> list[str]:
    """What later events may call it."""
    name = identity(amount.epc_class)
    return [name, _lot_of(making, name) or name]


def _is_afterword(record: Record, earlier: list[Record]) -> bool:
    """By the time of a void, or of an invoice, a container may hold the next customer's goods."""
    is_paperwork = record.event.type == "TransactionEvent" and record.effect not in (Effect.DEPART, Effect.ARRIVE)
    is_late = is_paperwork and any(each.event.type != record.event.type for each in earlier)
    return record.effect is Effect.WITHDRAW or is_late


def _names_of(record: Record) -> set[str | None]:
    numbers = (label.number for label in record.labels.values())
    return {*record.written, *numbers, *map(number_of, (*record.listed, *record.made))}
