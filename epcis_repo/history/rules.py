"""What an event does to the goods that it names. Every answer follows this table, and the manual's is made from it."""

from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from epcis_repo.model.events.cbv import BIZ_STEP
from epcis_repo.model.events.object_roles import CONTAINING


class Effect(Enum):
    """What can happen to goods, in the words of the manual."""

    PACK = "The children go into the parent."
    RESTATE = "The parent holds the children, whether or not an event put them in."
    UNPACK = "The children come out of the parent. With no children, all do."
    MAKE = "The goods come into being."
    DEPART = "A shipment begins."
    TRAVEL = "The goods are under way."
    WITHDRAW = "A shipment is taken back."
    ARRIVE = "A shipment ends."
    SEE = "The goods are here."
    USE = "The goods leave the chain, with what they hold."
    RETIRE = "The goods leave the chain, and what they hold stays here."
    PROMISE = "Paperwork moves nothing."
    NONE = "Nothing happens to the goods."

    __hash__ = object.__hash__  # Enum's own is slow


LEAVING = (Effect.DEPART, Effect.TRAVEL)
ENDING = (Effect.USE, Effect.RETIRE)
STILL = (Effect.PROMISE, Effect.NONE)
FILLING = (Effect.PACK, Effect.RESTATE)

SHIPPING, LOADING = "shipping", "loading"
NO_STEP = "none, or not of the CBV"
COUNTING = ("cycle_counting", "stock_taking")
TAKING_OUT = ("picking", "stocking", "unpacking", "removing", "sampling")  # of a container, if that is not named
CALLING = ("arriving", "unloading")  # a vehicle may do no more than this at a site
TAKING_IN = ("unloading", "receiving", "accepting", "storing")
READING = "sensor_reporting"  # its read point can be a gateway that is far from the goods
RETURNABLE = ("retail_selling", "dispensing", "retail_sold", "dispensed")  # so it is no contradiction if they come back
RECALLED, RETURNED = "recalled", "returned"
RELEASED = ("active", "available")  # dispositions that end a recall


class EffectRule(NamedTuple):
    """The events that have an effect. An empty column takes any value."""

    effect: Effect
    types: tuple[str, ...] = ()
    actions: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()
    dispositions: tuple[str, ...] = ()


_OBJECTS, _PAPERS = ("ObjectEvent",), ("TransactionEvent",)
_MAKING = ("commissioning", "creating_class_instance", "assembling", "encoding", "collecting", "other", NO_STEP)

# An event has the effect of the first rule that it fits in PACKING, if any, and that of the first in MOVING.
# A transformation also uses its inputs and makes its outputs. An object that is among both is only seen.
PACKING = (
    EffectRule(Effect.PACK, CONTAINING, ("ADD",)),
    EffectRule(Effect.RESTATE, CONTAINING, ("OBSERVE",)),
    EffectRule(Effect.UNPACK, CONTAINING, ("DELETE",)),
)
MOVING = (
    EffectRule(Effect.SEE, ("TransformationEvent",)),
    EffectRule(Effect.WITHDRAW, steps=("void_shipping",)),
    EffectRule(Effect.DEPART, steps=(SHIPPING, "departing")),
    EffectRule(Effect.MAKE, _OBJECTS, ("ADD",), _MAKING),
    EffectRule(Effect.SEE, dispositions=("partially_dispensed",)),
    EffectRule(Effect.USE, steps=("retail_selling", "dispensing", "destroying")),
    EffectRule(Effect.USE, dispositions=("retail_sold", "dispensed", "destroyed", "disposed")),
    EffectRule(Effect.RETIRE, _OBJECTS, ("DELETE",)),
    EffectRule(Effect.ARRIVE, steps=("arriving", "unloading", "receiving", "accepting")),
    EffectRule(Effect.TRAVEL, steps=("transporting",)),
    EffectRule(Effect.TRAVEL, dispositions=("in_transit",)),
    EffectRule(Effect.PROMISE, _PAPERS, steps=("reserving", "consigning", "other", NO_STEP)),
    EffectRule(Effect.SEE),
)


@lru_cache(maxsize=4096)
def effects_of(type: str, action: str, step: str, disposition: str) -> tuple[Effect | None, Effect]:
    """What an event does to what is in its parent, and what it does to its goods."""
    values = type, action, step if BIZ_STEP.knows(step) else NO_STEP, disposition

    def fits(rule: EffectRule) -> bool:
        return all(not column or value in column for column, value in zip(rule[1:], values, strict=True))

    packing = next((rule.effect for rule in PACKING if fits(rule)), None)
    return packing, next(rule.effect for rule in MOVING if fits(rule))
