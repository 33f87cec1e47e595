"""A supplier's trucks, which carry its pallets to the module maker and report each minute on the way."""

import simpy

from epcis_repo.model.events.event import Field
from epcis_repo.simulator.companies import Company, Station
from epcis_repo.simulator.faults import EXCURSION_DEGREES, EXCURSION_MINUTES, Overheating
from epcis_repo.simulator.loads import Cargo, aggregate
from epcis_repo.simulator.suppliers import Plant
from epcis_repo.simulator.world import IOT, Process, World

TRUCKS = 2
PALLETS_A_TRUCK = 2
TRIP_MINUTES = 30


class TruckRoute:
    """A truck's way from a supplier to a maker."""

    def __init__(self, world: World, plant: Plant, maker: Company, excursion: Overheating | None) -> None:
        self._world = world
        self._supplier = plant.supplier
        self._maker = maker
        self._trucks = simpy.Store(world.env)
        self.received = simpy.Store(world.env, 4 * PALLETS_A_TRUCK)
        world.env.process(self._dispatch(plant.pallets, excursion))

    def _dispatch(self, ready: simpy.Store, excursion: Overheating | None) -> Process:
        world, supplier = self._world, self._supplier
        for _ in range(TRUCKS):
            yield world.about(5)
            truck = supplier.truck(world.serial(supplier, "truck"))
            world.commission(supplier, Station.DOCK, (truck,))
            yield self._trucks.put(truck)
        while True:
            pallets = []
            for _ in range(PALLETS_A_TRUCK):
                pallets.append((yield ready.get()))
            world.env.process(self._deliver(Cargo((yield self._trucks.get()), tuple(pallets)), excursion))
            excursion = None

    def _deliver(self, truck: Cargo, excursion: Overheating | None) -> Process:
        world, supplier, maker = self._world, self._supplier, self._maker
        trade = world.trade(supplier, maker)
        yield world.about(60)
        world.record(
            "Transaction",
            supplier,
            Station.DOCK,
            "staging_outbound",
            action="ADD",
            epc_list=truck.children,
            biz_transaction_list=trade["biz_transaction_list"],
        )
        yield from aggregate(world, supplier, Station.DOCK, "loading", truck, "ADD")
        yield world.about(60)
        world.observe(supplier, Station.DOCK, "shipping", truck.children, disposition="in_transit", **trade)
        yield from self._drive(truck, excursion)
        yield from world.work_on(maker, Station.DOCK, "arriving", truck.epc, 30)
        yield from aggregate(world, maker, Station.DOCK, "unloading", truck, "DELETE")
        yield world.about(60)
        world.observe(maker, Station.DOCK, "receiving", truck.children, **trade)
        for pallet in truck.contents:
            yield self.received.put(pallet)
        yield world.about(TRIP_MINUTES * 60)
        yield self._trucks.put(truck.epc)

    def _drive(self, truck: Cargo, excursion: Overheating | None) -> Process:
        world, departure = self._world, self._world.env.now
        for minute in range(TRIP_MINUTES):
            since = world.env.now
            yield world.env.timeout(60)
            moments = world.samples_since(since)
            heat = 0
            if excursion and minute in EXCURSION_MINUTES:
                heat = EXCURSION_DEGREES
                excursion.truck, excursion.parts = truck.epc, truck.parts()
                excursion.start, excursion.end = excursion.start or world.now.text, world.now.text
            track = "; ".join(self._position((moment - departure) / (TRIP_MINUTES * 60)) for moment in moments)
            sensors = (world.temperatures(moments, heat), Field(IOT, "GPS", track))
            place = (self._supplier, Station.ON_THE_ROAD)
            world.observe(*place, "transporting", (truck.epc,), disposition="in_transit", sensors=sensors)

    def _position(self, share: float) -> str:
        start, end = self._supplier.position, self._maker.position
        latitude = start.latitude + (end.latitude - start.latitude) * share
        longitude = start.longitude + (end.longitude - start.longitude) * share
        return f"{latitude:.5f}, {longitude:.5f}"
