"""A molder makes more of one lot of resin than it needs, and sells some to the other molders."""

from typing import Any

from epcis_repo.model.events.event import Quantity
from epcis_repo.simulator.companies import CHAIN, LineKind, Station, Supplier
from epcis_repo.simulator.faults import BadLot
from epcis_repo.simulator.world import Process, World

KEPT, DELIVERED, UNDER_WAY = 20, 30, 50  # kilograms
_TRIP_SECONDS = 1800


def split(world: World, maker: Supplier, lot: str, bad: BadLot) -> Process:
    molders = [each for suppliers in CHAIN.values() for each in suppliers if each.line is LineKind.MOLDING]
    near, far = (each for each in molders if each != maker)
    yield world.env.timeout(600)
    trade = _ship(world, maker, near, _resin(lot, DELIVERED))
    yield world.env.timeout(_TRIP_SECONDS)
    world.observe(near, Station.DOCK, "receiving", (), **trade)
    yield world.env.timeout(60)
    advice = _ship(world, maker, far, _resin(lot, UNDER_WAY))["biz_transaction_list"][1].value
    bad.kilograms = {maker.location(): KEPT, near.location(): DELIVERED, advice: UNDER_WAY}


def _resin(lot: str, kilograms: int) -> Quantity:
    return Quantity(lot, str(kilograms), "KGM")


def _ship(world: World, seller: Supplier, buyer: Supplier, goods: Quantity) -> dict[str, Any]:
    trade = {**world.trade(seller, buyer), "quantity_list": (goods,)}
    world.observe(seller, Station.DOCK, "shipping", (), disposition="in_transit", **trade)
    return trade
