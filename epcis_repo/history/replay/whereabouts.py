"""The latest news of an object, a container or a shipment."""

from msgspec import Struct

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.identity import NOWHERE, Place, is_asset, place_at
from epcis_repo.history.records import DAY, Record
from epcis_repo.history.replay.piles import Amount
from epcis_repo.history.replay.steps import Step
from epcis_repo.history.rules import ENDING, LEAVING, LOADING, RECALLED, RELEASED, SHIPPING, Effect
from epcis_repo.model.events.cbv import DISPOSITION
from epcis_repo.model.events.dealings import Dealing, gln_of
from epcis_repo.model.times import EARLIEST, Nanos

CONSUMED, DECOMMISSIONED = "consumed", "decommissioned"
VOIDABLE = 10  # a void cancels one of this many latest shipments of an object


class Passage(Struct, frozen=True, gc=False, array_like=True):
    """Goods that count as shipped. A void is a passage below zero."""

    time: Nanos
    amount: Amount
    is_restated: bool = False  # it is listed beside its container, and counts there
    earlier: tuple[bytes, ...] = ()  # the events that told of the same departure before, and were not counted


class Handover(Struct, gc=False, eq=False, omit_defaults=True):
    """A departure or an arrival. Several events may tell of one, such as `arriving` and then `receiving`."""

    time: Nanos
    place: Place
    dealing: Dealing
    told: list[tuple[str, str, bytes]] = []  # the type, the step and the stored ID of each
    counted: list[Passage] | None = None
    before: tuple[Place, Dealing] | None = None  # of an object, as a void leaves it
    site: str = ""  # the rest is of a quantity
    amounts: list[Amount] = []
    number: int = 0
    heard: Nanos = EARLIEST  # when an event last told of it

    def join(self, record: Record) -> None:
        self.told.append((record.event.type, record.step, record.stored_id))
        self.dealing, self.heard = self.dealing.joined(record.dealing), record.time


def is_one_departure(time: Nanos, place: Place, dealing: Dealing, later: Record) -> bool:
    if later.dealing.differs_from(dealing) or later.place.is_apart_from(place):
        return False
    return later.time - time < DAY or later.dealing.shares_a_paper(dealing)


def is_told_late(departure: Record, arrived: Nanos, place: Place, dealing: Dealing) -> bool:
    """Whether a departure is the one of an arrival just before it. That may be dated by its day, or by a slow clock."""
    if departure.time - arrived >= DAY or not departure.place.is_apart_from(place):
        return False
    if departure.dealing.differs_in_a_paper(dealing):
        return False
    addresses = [gln_of(value) for _, value in departure.dealing.destinations]
    return any(each in place.sites for each in addresses) if addresses else departure.dealing.shares_a_paper(dealing)


def is_recalled_after(record: Record, was_recalled: bool) -> bool:
    """The mark stays through later dispositions such as `in_transit`, until one releases the goods."""
    for change in record.event.persistent_disposition or ():
        if DISPOSITION.word(change.value) == RECALLED:
            return change.type == "set"
    return record.disposition == RECALLED or (was_recalled and record.disposition not in RELEASED)


class Whereabouts(Struct, gc=False, omit_defaults=True):
    """Where something is, and under which papers."""

    last_seen: str = ""
    place: Place = NOWHERE
    read_at: str = ""  # the read point that it has not left since
    vehicle: str = ""  # the read point of its loading, if that leaves with it
    disposition: str = ""
    is_under_way: bool = False
    is_recalled: bool = False
    end: str = ""  # CONSUMED or DECOMMISSIONED, once it has left the chain
    may_return: bool = False
    dealing: Dealing = Dealing()
    was_shipped: bool = False  # so the next order is another one
    departures: list[Handover] = []
    is_departing: bool = False  # so a next step can tell again of the last of those
    came_unshipped: Nanos = EARLIEST  # when it arrived here, if no departure had come before

    @property
    def is_astray(self) -> bool:
        """Whether it has come to rest somewhere else than at the location to which it was sent."""
        address = dict(self.dealing.destinations).get("location", "")
        return not self.is_under_way and self.place.is_apart_from(place_at(address))

    def hear_of(self, record: Record) -> None:
        self.last_seen = record.event.event_time.text
        self.disposition = record.disposition or self.disposition
        self.is_recalled = is_recalled_after(record, self.is_recalled)

    def doubt_about(self, step: Step) -> Doubt | None:
        """Ask before `see`."""
        if step.record.is_misdated:
            return Doubt.MISDATED
        is_contradicted = self.end and not self.may_return and step.effect not in (*ENDING, Effect.MAKE)
        return Doubt.SEEN_AGAIN if is_contradicted and step.locates and not self._has_come_by(step) else None

    def _has_come_by(self, step: Step) -> bool:
        return step.effect is Effect.DEPART and is_told_late(step.record, self.came_unshipped, self.place, self.dealing)

    def see(self, step: Step) -> Handover | None:
        """Returns the departure that the step tells of, or takes back."""
        record, effect = step.record, step.effect
        if effect is Effect.NONE:
            self.last_seen = record.event.event_time.text
            return None
        self.hear_of(record)
        if effect is Effect.PROMISE:
            self.place = self.place or record.place
            self._deal(step)
            return None
        if effect is Effect.WITHDRAW:
            return self._withdraw(step)
        if effect is Effect.DEPART and self._is_bystander(step):
            return None
        has_come = self._has_come_by(step)
        if effect is Effect.ARRIVE and not self.is_under_way and record.place.is_apart_from(self.place):
            self.came_unshipped = step.time
        elif effect in LEAVING and not has_come:
            self.came_unshipped = EARLIEST
        departure = self._depart(record) if effect is Effect.DEPART else None
        self._deal(step)
        if not has_come:
            self._move(step)
        return departure

    def _is_bystander(self, step: Step) -> bool:
        """More is being loaded, and shipped to others, in the vehicle that it is leaving in."""
        is_leaving = self.is_departing and step.time - self.departures[-1].time < DAY
        return is_leaving and step.packing is Effect.PACK and bool(step.via)

    def _depart(self, record: Record) -> Handover:
        if not (self.is_departing and self._is_retold(record)):
            departure = Handover(record.time, record.place or self.place, record.dealing)
            departure.before = self.place, self.dealing
            self.departures = [*self.departures[1 - VOIDABLE :], departure]
        self.is_departing = True
        self.departures[-1].join(record)
        return self.departures[-1]

    def _is_retold(self, record: Record) -> bool:
        last = self.departures[-1]
        is_next_step = all(step != record.step for _, step, _ in last.told)
        return is_one_departure(record.time if is_next_step else last.time, last.place, last.dealing, record)

    def _withdraw(self, step: Step) -> Handover | None:
        dealing = step.record.dealing
        fitting = [each for each in self.departures if not _is_under_other_papers(dealing, each.dealing)]
        if self.departures and self.departures[-1] not in fitting:  # it has been shipped again since
            self.departures = [each for each in self.departures if each not in fitting[-1:]]
            return next(reversed(fitting), None)
        departure = self.departures.pop() if fitting else None
        if departure and departure.before:
            self.place, self.dealing = departure.before
        self.is_under_way, self.is_departing, self.was_shipped = False, False, True
        self._move(step)
        return departure

    def _move(self, step: Step) -> None:
        record, effect = step.record, step.effect
        place = record.place
        if effect is Effect.ARRIVE and not place and self.dealing.recipient:
            place = place_at("", self.dealing.recipient)
        if record.step == LOADING:
            self.vehicle = place.read_point if is_asset(place.read_point) else ""
        elif effect not in LEAVING and (place or effect is Effect.ARRIVE):
            self.vehicle = ""
        if effect in LEAVING:
            self.is_under_way = True
            if effect is not Effect.DEPART:
                self.read_at = place.read_point or self.read_at
            else:
                self.read_at = self.vehicle
        else:
            place = self._rest_at(place, effect)
        if place.read_point or place.location:
            self.place = place
        if effect in ENDING:
            self.end = DECOMMISSIONED if record.event.action == "DELETE" or self.end == DECOMMISSIONED else CONSUMED
            self.may_return = record.is_sale
        elif place or effect in (*LEAVING, Effect.ARRIVE, Effect.MAKE):
            self.end = ""

    def _rest_at(self, place: Place, effect: Effect) -> Place:
        """A read point alone leaves it in its location, unless that is known to be elsewhere."""
        is_elsewhere = place.is_apart_from(self.place)
        self.read_at = place.read_point or ("" if is_elsewhere else self.read_at)
        if place.read_point and not place.location and self.place.room and not (is_elsewhere or self.is_under_way):
            place = place_at(place.read_point, self.place.location)
        if place.room or effect is Effect.ARRIVE:
            self.is_under_way = False
        if self.is_departing and (effect is Effect.ARRIVE or (place.room and is_elsewhere)):
            self.is_departing = False
        return place

    def _deal(self, step: Step) -> None:
        record, dealing = step.record, step.record.dealing
        is_shipping = step.effect is Effect.DEPART and record.step == SHIPPING
        if step.effect is Effect.PROMISE and record.event.action == "DELETE":
            return
        if not (is_shipping or any(dealing)):
            self.was_shipped |= step.effect is Effect.ARRIVE
            return
        if is_shipping or dealing.papers:
            is_news = is_shipping or step.effect is not Effect.ARRIVE
            is_retold = is_shipping and len(self.departures[-1].told) > 1
            is_another = (is_news and self.was_shipped and not is_retold) or dealing.differs_in_a_paper(self.dealing)
            if is_another and not dealing.shares_a_paper(self.dealing):
                self.dealing, self.was_shipped = Dealing(owner=self.dealing.owner), False
            elif is_another:  # under a standing order, each delivery has its own other papers
                kinds = {kind for kind, _ in dealing.papers}
                kept = tuple(each for each in self.dealing.papers if each[0] not in kinds)
                self.dealing = self.dealing._replace(papers=kept) if self.was_shipped and is_news else self.dealing
        self.dealing = self.dealing.joined(dealing)
        self.was_shipped |= is_shipping or step.effect is Effect.ARRIVE


def _is_under_other_papers(void: Dealing, departure: Dealing) -> bool:
    return bool(void.papers and departure.papers) and not void.shares_a_paper(departure)
