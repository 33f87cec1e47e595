"""A module maker: it unpacks what its three suppliers send, and builds one part from each into a module."""

from collections.abc import Sequence

import simpy

from epcis_repo.model.events.event import Quantity
from epcis_repo.simulator.companies import Company, Station
from epcis_repo.simulator.faults import BadLot
from epcis_repo.simulator.loads import Cargo, aggregate
from epcis_repo.simulator.suppliers import PARTS_A_CASE, PARTS_A_LOT, Plant
from epcis_repo.simulator.world import Process, World

CYCLE_SECONDS = 50


class Factory:
    """A module maker's site, which unpacks parts and builds modules."""

    def __init__(
        self, world: World, maker: Company, docks: Sequence[simpy.Store], suspect: tuple[Plant, BadLot] | None
    ) -> None:
        self._world = world
        self._maker = maker
        self._suspect = suspect
        racks = [simpy.Store(world.env, PARTS_A_CASE) for _ in docks]
        for dock, rack in zip(docks, racks, strict=True):
            world.env.process(self._unpack(dock, rack))
        world.env.process(self._build(racks))

    def _unpack(self, dock: simpy.Store, rack: simpy.Store) -> Process:
        world, maker = self._world, self._maker
        while True:
            pallet = yield dock.get()
            yield from aggregate(world, maker, Station.STORE, "unpacking", pallet, "DELETE")
            for case in pallet.contents:
                yield from world.work_on(maker, Station.STORE, "picking", case.epc, 20)
                yield from aggregate(world, maker, Station.LINE_SIDE, "unpacking", case, "DELETE")
                for part in case.contents:
                    yield from world.work_on(maker, Station.LINE_SIDE, "stocking", part.epc, 15)
                    yield rack.put(part)

    def _build(self, racks: Sequence[simpy.Store]) -> Process:
        world, maker = self._world, self._maker
        while True:
            parts = []
            for rack in racks:
                parts.append((yield rack.get()))
            since = world.env.now
            yield world.about(CYCLE_SECONDS)
            module = Cargo(world.item(maker, "module"), tuple(parts))
            world.record(
                "Transformation",
                maker,
                Station.FITTING,
                "assembling",
                "active",
                since=since,
                input_epc_list=module.children,
                output_epc_list=(module.epc,),
            )
            world.env.process(self._finish(module))

    def _finish(self, module: Cargo) -> Process:
        world = self._world
        if self._suspect:
            plant, bad = self._suspect
            if any(part.lot == plant.first_lot for part in module.contents):
                bad.lot = plant.first_lot
                bad.modules.append(module.epc)
                if len(bad.modules) == PARTS_A_LOT:
                    world.env.process(self._recall(plant, bad))
        yield from world.work_on(self._maker, Station.INSPECTION, "inspecting", module.epc, 45)
        yield from world.work_on(self._maker, Station.STORE, "storing", module.epc, 45)

    def _recall(self, plant: Plant, bad: BadLot) -> Process:
        world = self._world
        yield world.env.timeout(300)
        bad.recalled = world.now.text
        lot = (Quantity(bad.lot),)
        world.observe(plant.supplier, Station.INSPECTION, "inspecting", (), disposition="recalled", quantity_list=lot)
