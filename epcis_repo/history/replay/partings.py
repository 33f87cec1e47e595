"""Tells when an object's own events show that it is no longer in its container. Seeing beats inferring."""

from collections.abc import Iterator
from heapq import merge
from typing import NamedTuple

from epcis_repo.history.replay.steps import Step, is_filled, time_of
from epcis_repo.history.replay.trips import is_addressed_elsewhere
from epcis_repo.history.replay.whereabouts import is_one_departure
from epcis_repo.history.rules import CALLING, ENDING, LEAVING, READING, TAKING_IN, TAKING_OUT, Effect
from epcis_repo.model.times import LATEST, Nanos


class Parting(NamedTuple):
    """An object's first step without its container."""

    step: Step
    settled: Nanos  # when the container's next move confirmed it, or LATEST


def can_part(step: Step) -> bool:
    return step.locates and (step.record.step != READING or bool(step.record.place.room))


def parting_among(own: list[Step], carried: list[Step]) -> Parting | None:
    """A reader may tell of an object a moment before its container, so the container's next move decides."""
    moves = [step for step in carried if step.locates]
    recent: list[Step] = []  # the container's latest move, after the others of that instant and the one before them
    latest, parting, is_sure = None, None, False
    for step in merge(moves, own, key=time_of):
        if step.via:
            if parting and latest and (_leaves_without(latest, recent, step) or not _is_followed(latest, step)):
                return Parting(parting, step.time)
            is_same_instant = any(each.time == step.time for each in recent[-1:])
            recent = [*recent, step] if is_same_instant else [*recent[-1:], step]
            parting, is_sure = None, False
            continue
        verdict = _is_with(step, recent)
        if parting and is_sure and verdict:  # it has been away, and has come back by itself
            return Parting(parting, step.time)
        latest = step
        if not verdict:
            parting, is_sure = parting or step, is_sure or verdict is False
    return Parting(parting, LATEST) if parting and is_sure else None


def seen_alone(own: list[Step], carried: list[Step]) -> Iterator[tuple[Step, Step]]:
    """The object's sightings in a room that its container was not seen in, each with the container's next departure.

    A reader there may have missed the container's tag, or the object may have been taken out.
    """
    room, alone = "", None
    for step in merge([each for each in carried if each.locates], own, key=time_of):
        place = step.record.place
        if not step.via:
            alone = step if place.room.startswith(f"{room}/254/") and step.effect is Effect.SEE else None
            continue
        if alone and step.effect is Effect.DEPART:
            yield alone, step
        room, alone = place.room, None if step.effect is not Effect.SEE or place.room != room else alone


def _is_with(own: Step, recent: list[Step]) -> bool | None:
    """None where only the container's next move can tell."""
    if not recent:
        return own.effect not in LEAVING
    if recent[-1].time < own.time:
        return _agrees(own, recent[-1])
    verdicts = [_agrees(own, each) for each in recent]
    if any(verdicts) or _is_followed(own, recent[-1]):
        return True
    return verdicts[-1]


def _agrees(own: Step, earlier: Step) -> bool | None:
    place, theirs = own.record.place, earlier.record
    if own.effect in LEAVING:
        return earlier.effect in LEAVING and _is_one_journey(earlier, own)
    if own.record.step in TAKING_OUT and theirs.step != own.record.step:
        return False
    if earlier.effect not in LEAVING:
        if is_elsewhere(own, earlier):
            return False
        is_handed_over = theirs.step in CALLING and own.record.step in TAKING_IN and own.record.step != theirs.step
        return None if is_handed_over else True
    if own.effect is Effect.SEE and not place.room:
        return True
    return False if is_elsewhere(own, earlier) else None


def is_elsewhere(own: Step, move: Step) -> bool:
    """Whether the object cannot be where that move has put its container, nor where it has sent it."""
    place, theirs = own.record.place, move.record
    if move.effect not in LEAVING:
        return place.is_apart_from(theirs.place)
    if move.effect is Effect.DEPART and place.is_same_as(theirs.place):
        return True
    return own.effect in (Effect.ARRIVE, *ENDING) and is_addressed_elsewhere(theirs, place)


def _leaves_without(own: Step, recent: list[Step], later: Step) -> bool:
    """The object is in another room, and the container sets off from its own."""
    if own.effect in LEAVING or later.effect not in LEAVING or not recent or recent[-1].effect in LEAVING:
        return False
    return later.record.place.is_same_as(recent[-1].record.place)


def _is_followed(own: Step, later: Step) -> bool:
    place = later.record.place
    if own.record.step in TAKING_OUT and later.record.step != own.record.step:
        return False
    if own.effect not in LEAVING:
        return later.effect is Effect.TRAVEL or not place.is_apart_from(own.record.place)
    if later.effect in LEAVING:
        return _is_one_journey(own, later)
    is_astray = place.is_same_as(own.record.place) or is_addressed_elsewhere(own.record, place)
    return later.effect is Effect.ARRIVE and not is_astray


def _is_one_journey(earlier: Step, later: Step) -> bool:
    if Effect.TRAVEL in (earlier.effect, later.effect):
        return not later.record.dealing.differs_from(earlier.record.dealing)
    return is_one_departure(earlier.time, earlier.record.place, earlier.record.dealing, later.record)


def last_together(parting: Step, carried: list[Step]) -> int | None:
    """If the container was once where the object is seen, the object has stayed there. This is its last step there."""
    if parting.effect is Effect.ARRIVE or is_filled(parting):  # it has come there since, or may have come back empty
        return None
    found = None
    for index, step in enumerate(carried):
        if step.time > parting.time:
            break
        if step.locates and step.record.place.is_same_as(parting.record.place):
            found = index - 1 if step.effect in LEAVING else index
    return found
