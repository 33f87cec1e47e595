"""What an event does to the quantities that are in containers."""

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.identity import is_class, place_at
from epcis_repo.history.records import DAY, IMPLIED, Record
from epcis_repo.history.replay.chronicle import possibility
from epcis_repo.history.replay.lots.books import Container, Shipment, Site
from epcis_repo.history.replay.lots.loose import LooseGoods
from epcis_repo.history.replay.lots.origins import Origins
from epcis_repo.history.replay.lots.yard import Yard
from epcis_repo.history.replay.objects import list_possibility
from epcis_repo.history.replay.piles import UNKNOWN, ZERO, Amount, Pile
from epcis_repo.history.replay.steps import Part, Step, step_of
from epcis_repo.history.replay.whereabouts import Handover, Whereabouts
from epcis_repo.history.rules import ENDING, STILL, Effect
from epcis_repo.model.events.dealings import Dealing


class PackedGoods:
    """Containers take what they hold wherever they go."""

    def __init__(self, yard: Yard, loose: LooseGoods, has_lot: bool) -> None:
        self._yard = yard
        self._books = yard.books
        self._origins = Origins(yard)
        self._loose = loose
        self._has_lot = has_lot

    def load_of(self, container: Container) -> list[Amount]:
        """Nothing tells which goods with no lot were picked, so those count as the container's events state them."""
        return container.pile.contents() if self._has_lot else container.stated()

    def carry(self, container: Container, step: Step) -> None:
        yard, where = self._yard, container.where
        yard.lift(container)
        if step.part is Part.INPUT:  # `use` decides how much of it is used
            step = Step(step.time, step.record, Effect.SEE, step.part, step.via)
        yard.chronicle.follow(container, step, self.load_of(container))
        if step.effect not in STILL:
            site = yard.sites.at(step.record)
            if site is None and step.effect is Effect.ARRIVE and where.place.location:
                site = yard.sites.named(where.place.location)
            self._stand_at(container, site or self._books.sites[container.site], step)
        yard.set_down(container)

    def _stand_at(self, container: Container, site: Site, step: Step) -> None:
        where, has_come = container.where, container.site != site.name
        container.site = site.name
        if not (where.is_under_way or where.place.location) and site.where.place.location:
            where.place = place_at(where.place.read_point, site.where.place.location)
        if has_come and step.effect is Effect.ARRIVE:
            if step.time - site.unloaded_at > DAY:
                site.unloaded = Pile()
            site.unloaded_at = step.time
            for amount in container.pile.amounts.values():
                site.unloaded.add(amount)

    def infer(self, step: Step, doubt: Doubt) -> None:
        if doubt is Doubt.WENT_ALONG:  # its container is seen next, so it is there
            return
        if step.effect is not Effect.UNPACK:
            other = possibility(step, doubt)
            other.container = step.via[0]
            for holder in list_possibility(self._books.others, other, doubt):
                self._yard.touch(holder)
            return
        container = self._books.containers.get(step.via[0])
        if container is None or not container.pile.may_hold:
            return
        self._yard.touch(container).pile.doubts.add(doubt)
        if len(step.via) == 1:  # or else it is its outer container that has left it behind
            self._leave_behind(container, step.record)

    def _leave_behind(self, container: Container, record: Record) -> None:
        where = container.where
        if not where.is_under_way or where.end:
            self.empty(container, record)
            return
        self._yard.lift(container)
        departure = where.departures[-1] if where.departures else Handover(record.time, where.place, where.dealing)
        departure.site, departure.amounts = departure.site or container.site, container.pile.contents()
        where.departures, where.is_departing = [], False
        shipment = Shipment(container.pile, where, departure=departure)
        container.pile, container.picked, container.where = Pile(), None, Whereabouts()
        self._loose.begin(shipment)

    def empty(self, container: Container, record: Record) -> None:
        yard = self._yard
        yard.lift(container)
        container.picked = None
        if container.where.end:
            for amount in container.pile.drain():
                self._books.used.add(amount)
            container.pile = Pile()
        elif container.pile.may_hold:
            site = yard.site_of(record, container.site)
            self._unload_at(site, container, record)
            if container.picked_at == site.name:  # it is all here, however much had been taken out
                container.pile.doubts.discard(Doubt.PICKED)
            container.pile.move_to(site.pile)

    def _unload_at(self, site: Site, container: Container, record: Record) -> None:
        site.where.is_recalled |= container.where.is_recalled
        site.see(record, container.where.dealing)

    def use(self, containers: list[Container], listed: list[Amount]) -> None:
        """They go into a transformation. If that lists less than they hold, only so much is used."""
        held = {each.kind: sum(container.pile.held(each.kind) for container in containers) for each in listed}
        is_all_used = all(each.value is None or each.value >= held[each.kind] for each in listed)
        for container in containers:
            self._yard.lift(container)
            taken = container.pile.contents() if is_all_used else listed
            missing = [container.pile.take(amount) for amount in taken]
            for amount, rest in zip(taken, missing, strict=True):
                self._books.used.add(amount.of(amount.value - rest) if amount.value else amount)
            if is_all_used:
                container.pile, container.picked = Pile(), None
            else:
                listed = [amount.of(rest) for amount, rest in zip(taken, missing, strict=True)]
                container.pile.doubts.add(Doubt.PARTLY_USED)
            self._yard.set_down(container)

    def fill(self, record: Record, amounts: list[Amount]) -> None:
        yard, books = self._yard, self._books
        container = books.containers.setdefault(record.parent, Container(container=record.parent))
        if container.where.end and record.effect not in ENDING:  # it was sold with its last load
            self.empty(container, record)
        yard.lift(container)
        site = yard.site_of(record, container.site)
        if not container.pile.may_hold:
            container.where = Whereabouts(dealing=Dealing(owner=site.where.dealing.owner))
            container.packed_at = container.site = site.name
            container.relation = record.event.type
        for amount in amounts:
            if record.packing is Effect.RESTATE:
                self._restate(container, site, record, amount)
            else:
                self._pack(container, site, record, amount)
        if is_class(record.parent):
            self._spread(container, record)
        yard.set_down(container)

    def _pack(self, container: Container, site: Site, record: Record, amount: Amount) -> None:
        if record.effect is Effect.ARRIVE and not site.pile.is_evident:
            self._origins.bring(site, container, amount, record)
            return
        is_known = self._books.made_at or site.where.last_seen
        if is_known:
            container.where.is_recalled |= self._yard.take(site, record, amount)
        else:
            self._books.first_packed_at[site.name] = None
        container.pile.add(amount)

    def _spread(self, container: Container, record: Record) -> None:
        """A lot of containers is in many places, so it holds no amount in any one."""
        container.where.see(Step(record.time, record, Effect.SEE, Part.PARENT))
        container.picked = container.picked or Pile()
        for amount in container.pile.drain():
            container.picked.add(amount)
        container.pile.doubts.add(Doubt.IN_A_LOT)

    def _restate(self, container: Container, site: Site, record: Record, amount: Amount) -> None:
        pile = container.pile
        if container.picked:
            container.picked.amounts.pop(amount.kind, None)
            pile.doubts.discard(Doubt.PICKED)
        if amount.value is None:
            if not pile.is_evident:
                pile.add(amount)
            return
        more = amount.value - pile.held(amount.kind)
        if more < 0:
            pile.take(amount.of(-more))
            left_at = self._yard.touch(self._books.sites[container.packed_at])
            left_at.pile.add(amount.of(-more))
            left_at.pile.doubts.add(Doubt.LEFT_OUT)
        elif more and record.origin == IMPLIED:  # a partner is not told where it came from
            pile.add(amount.of(more))
        elif more and record.effect is not Effect.ARRIVE and site.pile.held(amount.kind) >= more:
            self._pack(container, site, record, amount.of(more))
            site.pile.doubts.add(Doubt.PRESUMED_GONE)
        elif more:
            self._origins.bring(site, container, amount.of(more), record)

    def unpack(self, record: Record, amounts: list[Amount]) -> None:
        yard = self._yard
        container = self._books.containers.get(record.parent) or Container(container=record.parent)
        yard.lift(container)
        site = yard.site_of(record, container.site)
        self._unload_at(site, container, record)
        for amount in amounts:
            if amount.value is None:  # it is taken to be all, though it may not be
                container.pile.move_to(site.pile)
                container.picked = None
                site.pile.add(UNKNOWN)
            else:
                self._unpack(container, site, record, amount)
        yard.set_down(container)
        if step_of(record, Part.PARENT).effect is not record.effect:  # the children are shipped, or used
            self._loose.move(record, amounts)

    def _unpack(self, container: Container, site: Site, record: Record, amount: Amount) -> None:
        was_known = container.pile.is_evident or container.picked is not None
        missing = container.pile.take(amount)
        site.pile.add(amount.of((amount.value or ZERO) - missing))
        if not missing:
            return
        if container.pile.amounts:
            container.pile.doubts.add(Doubt.MIXED_UNITS)
        unexplained = container.picked.take(amount.of(missing)) if container.picked else missing
        if container.picked and not container.picked.is_evident:
            container.pile.doubts.discard(Doubt.PICKED)
        if is_class(container.container):
            site.pile.add(amount.of(missing))
        elif container.picked_at == site.name:  # that much was taken out before the event that says so
            site.pile.add(amount.of(unexplained))
        elif container.picked or not was_known:
            self._origins.bring(site, site, amount.of(missing), record)
        else:
            site.pile.add(amount.of(missing))
            site.pile.doubts.add(Doubt.UNSHIPPED)
