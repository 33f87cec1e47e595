"""A part supplier: it makes a part a minute, packs parts into cases, and stacks cases on pallets."""

from collections.abc import Callable

import simpy

from epcis_repo.model.events.event import CBVMDA, Field, Quantity
from epcis_repo.simulator import resale
from epcis_repo.simulator.companies import LineKind, Station, Supplier, lot_number
from epcis_repo.simulator.faults import BadLot
from epcis_repo.simulator.loads import Cargo, aggregate
from epcis_repo.simulator.world import Process, World

CYCLE_SECONDS = 60
PARTS_A_LOT = 40
PARTS_A_CASE = 6
CASES_A_PALLET = 4
_KILOGRAMS_A_PART = 2.5
_STATIONS = {
    LineKind.MOLDING: ((Station.COOLING, "holding"), (Station.TRIMMING, "other"), (Station.INSPECTION, "inspecting")),
    LineKind.ASSEMBLY: (
        (Station.FITTING, "assembling"),
        (Station.TESTING, "inspecting"),
        (Station.INSPECTION, "inspecting"),
    ),
}


class Plant:
    """A supplier's site.

    Its buffers are bounded, so a slow customer slows the line, and a run's memory does not grow.
    """

    def __init__(self, world: World, supplier: Supplier, bad_lot: BadLot | None = None) -> None:
        """With `bad_lot`, its first lot of resin is larger, and is split."""
        self._world = world
        self._bad_lot = bad_lot
        self.supplier = supplier
        self.first_lot = ""
        self._on_the_line = simpy.Container(world.env, capacity=2 * PARTS_A_CASE)
        parts = simpy.Store(world.env, PARTS_A_CASE)
        cases = simpy.Store(world.env, CASES_A_PALLET)
        self.pallets = simpy.Store(world.env, 4)
        world.env.process(self._produce(parts))
        world.env.process(self._pack(parts, PARTS_A_CASE, Station.PACKING, supplier.case, cases))
        world.env.process(self._pack(cases, CASES_A_PALLET, Station.PALLETISING, supplier.pallet, self.pallets))

    def _produce(self, finished: simpy.Store) -> Process:
        world, supplier = self._world, self.supplier
        while True:
            serial = world.serial(supplier, "lot")
            ilmd = Field("", "ilmd", children=(Field(CBVMDA, "lotNumber", lot_number(serial)),))
            resin = supplier.material_lot(serial) if supplier.line is LineKind.MOLDING else None
            if resin:
                yield from self._make_resin(resin)
            for _ in range(PARTS_A_LOT):
                yield self._on_the_line.put(1)
                since = world.env.now
                yield world.about(CYCLE_SECONDS)
                part = Cargo(world.item(supplier, "part"), lot=resin)
                self._commission(part, ilmd, since)
                world.env.process(self._finish(part, finished))

    def _make_resin(self, lot: str) -> Process:
        world, kilograms = self._world, PARTS_A_LOT * _KILOGRAMS_A_PART
        self.first_lot = self.first_lot or lot
        yield world.about(10)
        if self._bad_lot and lot == self.first_lot:
            kilograms += resale.KEPT + resale.DELIVERED + resale.UNDER_WAY
            world.env.process(resale.split(world, self.supplier, lot, self._bad_lot))
        world.commission(self.supplier, Station.STORE, (), quantity_list=(Quantity(lot, f"{kilograms:g}", "KGM"),))

    def _commission(self, part: Cargo, ilmd: Field, since: float) -> None:
        if part.lot is None:
            self._world.commission(self.supplier, Station.LINE_START, (part.epc,), ilmd=ilmd, since=since)
            return
        self._world.record(
            "Transformation",
            self.supplier,
            Station.LINE_START,
            "commissioning",
            "active",
            since=since,
            input_quantity_list=(Quantity(part.lot, str(_KILOGRAMS_A_PART), "KGM"),),
            output_epc_list=(part.epc,),
            ilmd=ilmd,
        )

    def _finish(self, part: Cargo, finished: simpy.Store) -> Process:
        for station, step in _STATIONS[self.supplier.line]:
            yield from self._world.work_on(self.supplier, station, step, part.epc, 45)
        yield finished.put(part)
        yield self._on_the_line.get(1)

    def _pack(
        self, source: simpy.Store, count: int, station: Station, label: Callable[[int], str], packed: simpy.Store
    ) -> Process:
        world = self._world
        while True:
            contents = []
            for _ in range(count):
                contents.append((yield source.get()))
            load = Cargo(label(world.serial(self.supplier, station.name)), tuple(contents))
            world.commission(self.supplier, station, (load.epc,))
            yield from aggregate(world, self.supplier, station, "packing", load, "ADD")
            yield packed.put(load)
