"""Takes an object through its steps. It is a quantity of one, in one place, with the others where it may be."""

from collections.abc import Iterator
from copy import copy

from msgspec import Struct, field

from epcis_repo.history.doubts import Doubt
from epcis_repo.history.replay.chronicle import Chronicle, Holder, Visit, possibility
from epcis_repo.history.replay.piles import ONE, Amount, Pile
from epcis_repo.history.replay.steps import Step
from epcis_repo.history.replay.whereabouts import Whereabouts
from epcis_repo.history.rules import ENDING, STILL, Effect

_ONE = [Amount(ONE)]
_RESTING = (Effect.SEE, Effect.ARRIVE)


def _one() -> Holder:
    return Holder(Pile({"": _ONE[0]}))


class Journey(Struct, omit_defaults=True, tag=True):
    """How things stand with an object."""

    likeliest: Holder = field(default_factory=_one)
    others: dict[str, Holder] = {}  # each has the container that casts the doubt, if one does
    visiting: dict[str, Visit] = {}
    is_made: bool = False
    is_dated: bool = False  # some event that can be believed has located it

    def holders(self) -> Iterator[Holder]:
        yield self.likeliest
        yield from self.others.values()


class ObjectReplay:
    """Applies the steps of one object to its journey."""

    def __init__(self, journey: Journey, chronicle: Chronicle) -> None:
        self._journey = journey
        self._chronicle = chronicle
        self._located: Step | None = None

    def apply(self, steps: list[Step]) -> None:
        """They are of one instant."""
        for step in steps:
            changed = self._apply(step)
            self._chronicle.note([self._journey.likeliest, *changed], step.time, step.record)

    def _apply(self, step: Step) -> list[Holder]:
        journey, likeliest = self._journey, self._journey.likeliest
        if step.doubt and step.effect is Effect.UNPACK:
            likeliest.pile.doubts.add(step.doubt)
            return []
        if step.doubt:
            return self._list_too(step, step.doubt)
        if step.record.is_misdated and journey.is_dated and step.effect not in STILL:
            return self._set_aside(step)
        changed = self._locate(step) if step.locates or step.effect in ENDING else []
        journey.is_made |= step.effect is Effect.MAKE
        earlier = copy(likeliest.where) if step.effect is Effect.DEPART and likeliest.where.is_departing else None
        self._chronicle.follow(likeliest, step, _ONE)
        if earlier and not step.via and _is_sent_elsewhere(earlier, likeliest.where):
            earlier.departures, earlier.is_departing = [], False
            other = Holder(Pile(doubts={Doubt.SHIPPED_BEFORE}), earlier)
            changed += list_possibility(journey.others, other, Doubt.SHIPPED_BEFORE)
        return changed

    def _locate(self, step: Step) -> list[Holder]:
        """Firm news ends the doubts that there were, but for those about the container that brings it."""
        journey, earlier = self._journey, self._located
        journey.is_dated, self._located = True, step
        doubts = journey.likeliest.pile.doubts
        if doubts:
            doubts &= set() if step.effect in (*ENDING, Effect.MAKE) else {Doubt.SEEN_AGAIN}
        is_rival = earlier is not None and _are_rivals(earlier, step)
        changed = []
        for key, other in list(journey.others.items()):
            if other.container not in step.via and not (is_rival and Doubt.SAME_INSTANT in other.pile.doubts):
                other.pile = Pile()
                changed.append(journey.others.pop(key))
        if earlier and is_rival:
            doubts.add(Doubt.SAME_INSTANT)
            changed += self._list_too(earlier, Doubt.SAME_INSTANT)
        return changed

    def _set_aside(self, step: Step) -> list[Holder]:
        if step.effect is Effect.DEPART:
            self._chronicle.count(step.record, _ONE)
        place = step.record.place
        if step.effect in _RESTING and not (place and place.is_apart_from(self._journey.likeliest.where.place)):
            return []
        if step.effect in ENDING:
            self._journey.likeliest.pile.doubts.add(Doubt.MISDATED)
            return []
        return self._list_too(step, Doubt.MISDATED)

    def _list_too(self, step: Step, doubt: Doubt) -> list[Holder]:
        other = possibility(step, doubt)
        if step.doubt:
            other.container = step.via[-1]
        return list_possibility(self._journey.others, other, doubt)


def list_possibility(others: dict[str, Holder], new: Holder, doubt: Doubt) -> list[Holder]:
    """Goods that may still be in a container are listed at its latest place only. Returns the changed holders."""
    moves_on = doubt in (Doubt.USED_CONTAINER, Doubt.NO_QUANTITY_OUT)
    place = new.where.place
    key = f"{doubt.name} {new.container} {'' if moves_on else (place.room or place.sites, new.where.dealing.recipient)}"
    old, others[key] = others.get(key), new
    if old is None:
        return [new]
    old.pile = Pile()
    return [new, old]


def _is_sent_elsewhere(before: Whereabouts, after: Whereabouts) -> bool:
    """Whether it has left one site twice, for two recipients, with no news in between."""
    if not (before.is_under_way and before.departures[-1] is not after.departures[-1]):
        return False
    first, second = before.departures[-1], after.departures[-1]
    if not (first.dealing.recipient and second.dealing.recipient and first.place.is_same_as(second.place)):
        return False
    return first.dealing.differs_in_a_party(second.dealing)


def _are_rivals(earlier: Step, later: Step) -> bool:
    if earlier.time != later.time or earlier.effect not in _RESTING or later.effect not in _RESTING:
        return False
    is_ordered = earlier.record.is_sent_before(later.record) or (earlier.packing and later.effect is Effect.ARRIVE)
    return not is_ordered and later.record.place.is_apart_from(earlier.record.place)
