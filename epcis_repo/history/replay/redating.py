"""Puts an event that has only its day, and so is dated at midnight, behind what must have come before it that day."""

from itertools import takewhile

from msgspec.structs import replace

from epcis_repo.history.records import DAY, Record
from epcis_repo.history.replay.steps import Part, Step, in_order, is_filled
from epcis_repo.history.rules import LEAVING, RETURNED, Effect
from epcis_repo.model.times import Nanos

_PREPARING = (Effect.SEE, Effect.MAKE, Effect.PROMISE)


def redated(steps: list[Step]) -> list[Step]:
    """They are one object's, in order."""
    times = {index: _time_of_leaving(steps, index) for index, step in enumerate(steps) if can_be_put_off(step)}
    if all(time == steps[index].time for index, time in times.items()):
        return steps
    return in_order(replace(step, time=times[index]) if index in times else step for index, step in enumerate(steps))


def can_be_put_off(step: Step) -> bool:
    is_plain = step.part is Part.LISTED and not (step.doubt or step.record.packing)
    return step.effect in (Effect.DEPART, Effect.USE) and is_plain and step.record.is_at_midnight


def is_put_off(step: Step) -> bool:
    return step.time > step.record.time and not step.doubt


def prepared_after_leaving(steps: list[Step]) -> dict[Record, Step]:
    """The events that follow a departure on its day, each with that. It is not put off, but may have come later."""
    found: dict[Record, Step] = {}
    for index, step in enumerate(steps):
        if step.effect is Effect.DEPART and can_be_put_off(step) and not is_put_off(step):
            before = takewhile(lambda each: each.effect is not Effect.ARRIVE, _preparations(steps, index))
            found |= {each.record: step for each in before}
    return found


def _time_of_leaving(steps: list[Step], index: int) -> Nanos:
    """Of a departure or a sale. It follows the packing or the receipt at its site, unless that begins a new trip."""
    leaving, before = steps[index], _preparations(steps, index)
    if not before or before[-1].time == leaving.time or _is_for_the_next_trip(steps, index, index + len(before) + 1):
        return leaving.time
    if any(each.effect is Effect.ARRIVE for each in before):
        is_return = index > 0 and _is_at_rest_near(steps[index - 1], leaving)
        is_early = not (is_return or any(map(is_filled, before)))
    elif leaving.effect is Effect.USE:
        is_early = leaving.record.is_sale and before[0].effect is Effect.MAKE
    else:
        is_early = True
    return Nanos(before[-1].time + 1) if is_early else leaving.time


def _preparations(steps: list[Step], index: int) -> list[Step]:
    """The steps that follow it at its site on its day."""
    leaving, found = steps[index].record, list[Step]()
    for position in range(index + 1, len(steps)):
        step, record = steps[position], steps[position].record
        is_there = not record.place or record.place.is_same_as(leaving.place)
        is_delivery = step.effect is Effect.ARRIVE and record.place and record.disposition != RETURNED
        prepares = (step.effect in _PREPARING or is_delivery) and step.packing is not Effect.UNPACK
        if step.doubt or not (is_there and prepares and leaving.time in record.midnights):
            break
        found.append(step)
    return found


def _is_for_the_next_trip(steps: list[Step], index: int, following: int) -> bool:
    """Whether the step after the preparations shows that they were not for this departure."""
    if following == len(steps):
        return False
    leaving, step, later = steps[index].record, steps[following], steps[following].record
    if step.effect in LEAVING and later.step == leaving.step and not later.place.is_apart_from(leaving.place):
        has_its_own_load = can_be_put_off(step) and any(map(is_filled, _preparations(steps, following)))
        return not (has_its_own_load and later.time - leaving.time > DAY)
    if step.effect in (*LEAVING, Effect.ARRIVE, Effect.PROMISE):
        return later.dealing.differs_from(leaving.dealing)
    is_still_there = not later.place or later.place.is_same_as(leaving.place)
    return is_still_there and not is_filled(step)


def _is_at_rest_near(step: Step, other: Step) -> bool:
    return step.effect not in LEAVING and not step.record.place.is_apart_from(other.record.place)
