"""Tells when a container has come back and been loaded again, though no event unpacked its last load."""

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.identity import NOWHERE, Place, is_gln
from epcis_repo.history.records import DAY, Record
from epcis_repo.history.replay.steps import Part, Step
from epcis_repo.history.replay.whereabouts import is_told_late
from epcis_repo.history.rules import FILLING, LEAVING, LOADING, Effect
from epcis_repo.model.events.dealings import gln_of, party_of
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.times import LATEST, Nanos

MOST_LOADS = 20  # an object is not taken to outlast more of its container's loads


def is_addressed_elsewhere(departure: Record, place: Place) -> bool:
    """A party's own number says nothing of its sites, so only the numbers of locations are compared."""
    addresses = {gln_of(value) for _, value in departure.dealing.destinations if "/417/" not in as_link(value)}
    return any(map(is_gln, addresses)) and any(map(is_gln, place.sites)) and addresses.isdisjoint(place.sites)


class Trip:
    """What a container has done since some goods were packed in it. It is shown each of its moves in turn."""

    def __init__(self, is_of_an_object: bool) -> None:
        self._is_of_an_object = is_of_an_object
        self._loaded_after: list[Step] = []  # the stops after which more was loaded
        self._home = NOWHERE
        self._place = NOWHERE
        self._departure: Record | None = None  # while it is under way
        self._has_left = False
        self._is_sold = False  # a departure has named a recipient
        self._is_delivered = False  # it has been taken in at another site, whoever that belongs to
        self._promised_to = ""  # by paperwork, since it last set off
        self._is_unpacked = False  # in part, which shows that its unpackings are recorded
        self._is_loaded = False  # since it last set off
        self._topped_up: Step | None = None
        self._doubted_stops: list[Step] = []
        self.stops: list[Step] = []  # where the goods may have been left: arrivals, and departures that none follows
        self.is_back = False
        self.is_reloaded = False
        self.doubted_from = LATEST  # from then on, the goods may be another customer's

    def take_doubted_stops(self) -> list[Step]:
        """Each is given once."""
        stops, self._doubted_stops = self._doubted_stops, []
        return stops

    @property
    def likeliest_stop(self) -> Step:
        if self._topped_up is None:
            return self.stops[-1]
        position = next(number for number, step in enumerate(self.stops) if step is self._topped_up)
        return self.stops[max(position - 1, 0)]

    def take(self, step: Step) -> None:
        if step.doubt is Doubt.WENT_ALONG:  # the container may have come back empty
            self.doubted_from = min(self.doubted_from, step.time)
        if step.doubt or step.record.is_misdated:
            return
        if self.stops and step.part is Part.PARENT and len(step.via) == 1 and step.record.is_aggregation:
            self._is_unpacked |= step.packing is Effect.UNPACK
            if step.packing in FILLING:
                self._load(step)
        if step.effect is Effect.PROMISE:
            self._promise(step.record)
        if step.locates and not self.is_reloaded:
            self._move(step)

    def _promise(self, record: Record) -> None:
        if record.dealing.recipient:
            self._promised_to = "" if record.event.action == "DELETE" else party_of(record.dealing.recipient)

    def _load(self, step: Step) -> None:
        record, departure = step.record, self._departure
        here = record.place or (NOWHERE if departure else self._place)
        is_at_its_stop = not departure and not self.is_back and not here.is_apart_from(self._place)
        is_just_leaving = departure and len(self.stops) == 1 and record.time - departure.time < DAY
        if record.packing is Effect.RESTATE and (is_at_its_stop or not here.is_same_as(self._home)):
            return
        self._is_loaded = True
        if is_just_leaving and (record.effect in LEAVING or not here.is_apart_from(self._home)):
            return
        if self._has_outlasted_too_many(step):
            return
        if is_at_its_stop:
            self._top_up(step)
        elif self.is_back or here.is_same_as(self._home):
            self._reload(step.time)
        elif record.step == LOADING or (departure and here and not is_addressed_elsewhere(departure, here)):
            self._top_up(step)
        else:
            self._reload(step.time)

    def _has_outlasted_too_many(self, load: Step) -> bool:
        """Then its own unpacking was missed, and it is taken to have been left at its first stop."""
        stops = self._loaded_after
        if self._is_of_an_object and not (stops and stops[-1] is self.stops[-1]):
            stops.append(self.stops[-1])
        if len(stops) <= MOST_LOADS:
            return False
        self.stops, self._topped_up, self.is_reloaded = stops[:1], None, True
        self.doubted_from = min(self.doubted_from, load.time)
        return True

    def _top_up(self, step: Step) -> None:
        """A container that was delivered elsewhere before may as well have come here empty."""
        if self._is_sold or self._is_delivered:
            self.doubted_from = min(self.doubted_from, step.time)
        if not self._is_sold or self._topped_up is self.stops[-1]:
            return
        if step.record.step == LOADING or self._is_unpacked:
            return
        self.is_reloaded = self._topped_up is not None  # or a pallet of a pool would carry all its loads for ever
        if not self.is_reloaded:
            self._topped_up, self._doubted_stops = self.stops[-1], self.stops[:-1]

    def _reload(self, time: Nanos) -> None:
        self._come_back(time)
        self.is_reloaded = not self._is_unpacked

    def _come_back(self, time: Nanos) -> None:
        if (self._is_sold or self._is_delivered) and not self.is_back:
            self.doubted_from = min(self.doubted_from, time)
            self._doubted_stops = [] if self._is_unpacked else list(self.stops)
        self.is_back = True

    def _move(self, step: Step) -> None:
        if step.effect is Effect.WITHDRAW:
            self._withdraw()
        elif step.effect in LEAVING:
            self._leave(step)
        else:
            self._rest(step)

    def _withdraw(self) -> None:
        if self._departure and self.stops and self.stops[-1].effect in LEAVING:
            self._topped_up = None if self.stops.pop() is self._topped_up else self._topped_up
        self._departure = None
        self._is_sold = self._is_sold and bool(self.stops)

    def _leave(self, step: Step) -> None:
        record, earlier = step.record, self._departure
        if self._promised_to and record.dealing.recipient:
            if all(party_of(value) != self._promised_to for _, value in record.dealing.destinations):
                self.doubted_from = min(self.doubted_from, step.time)
            self._promised_to = ""
        came = self.stops[0].record if len(self.stops) == 1 and not (earlier or self._has_left) else None
        if came and is_told_late(record, came.time, came.place, came.dealing):
            self._is_sold |= bool(record.dealing.recipient)
            return
        self._has_left = True
        if earlier and (step.effect is Effect.TRAVEL or (step.packing and record.time - earlier.time < DAY)):
            return  # it is on its way, or more is loaded for other recipients
        if self.stops and not self.is_back and self._sets_off_anew(record):
            self._come_back(step.time)
        if self.is_back and self._is_loaded:
            self._reload(step.time)
        if self.is_reloaded:
            return
        if self.is_back:  # it sets off again, with the goods
            self.stops, self._topped_up, earlier = [], None, None
            self.is_back = self._is_sold = self._is_delivered = self._is_unpacked = False
        self._departure, self._is_loaded = record, False
        if not self.stops:
            self._home = self._home or record.place
        is_homeward = any(gln_of(value) in self._home.sites for _, value in record.dealing.destinations)
        if not self.stops or (record.dealing.recipient and not is_homeward):
            self._stop_at(step, replaces=earlier is not None)
        self._is_sold |= bool(record.dealing.recipient)

    def _sets_off_anew(self, record: Record) -> bool:
        """Whether it must have come back, though no event says so."""
        earlier = self._departure
        if earlier is None:
            return record.place.is_same_as(self._home) and not record.place.is_same_as(self._place)
        if record.place and not record.place.is_same_as(self._home) and self._home:
            return False
        is_later = record.step == earlier.step and record.time - earlier.time >= DAY and bool(record.place)
        return is_later or len(self.stops) > 1 or record.dealing.differs_from(earlier.dealing)

    def _rest(self, step: Step) -> None:
        place, departure = step.record.place, self._departure
        if departure and step.effect is not Effect.ARRIVE and not place.room:
            return  # a reader on its way
        is_home = place.is_same_as(self._home)
        if not self.stops and (step.effect is not Effect.ARRIVE or is_home or not self._home):
            self._home = self._place = place or self._home
            return
        if is_home:
            has_been_away = not departure or self.stops[-1].record is not departure
            if has_been_away or step.effect is Effect.ARRIVE or (departure and step.time - departure.time >= DAY):
                self._come_back(step.time)
            else:
                return  # its departure is told a little early
        elif step.effect is Effect.ARRIVE or departure:
            is_same_stop = not departure and not place.is_apart_from(self._place)
            if not (departure or is_same_stop) and self._is_sold and step.time - self.stops[-1].time >= DAY:
                self._doubted_stops = [] if self._is_unpacked else self.stops[-1:]  # it may have come here empty
                self.doubted_from = min(self.doubted_from, step.time)
            ends_a_leg = any(each.effect in LEAVING for each in self.stops[-1:])
            self._stop_at(step, replaces=is_same_stop or ends_a_leg)
            self._is_delivered |= step.effect is Effect.ARRIVE and place.is_apart_from(self._home)
        self._place, self._departure = place, None

    def _stop_at(self, step: Step, replaces: bool) -> None:
        if replaces and self.stops:
            if self._topped_up is self.stops[-1]:
                self._topped_up = step
            self.stops.pop()
        self.stops.append(step)
