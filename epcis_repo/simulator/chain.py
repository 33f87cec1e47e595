"""The whole chain, as an endless stream of events in time order."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice

from epcis_repo.model.events.event import Event
from epcis_repo.simulator.companies import CHAIN
from epcis_repo.simulator.faults import BAD_LOT_PRODUCT, EXCURSION_PRODUCT, BadLot, Overheating
from epcis_repo.simulator.makers import Factory
from epcis_repo.simulator.suppliers import Plant
from epcis_repo.simulator.transport import TruckRoute
from epcis_repo.simulator.world import World

START = datetime(2025, 1, 6, tzinfo=UTC)


class SupplyChain:
    """A simulated supply chain. The same arguments give the same events.

    `excursion` and `bad_lot` fill in as the run reaches them.
    """

    def __init__(
        self,
        seed: int = 1,
        start: datetime = START,
        *,
        excursion: bool = False,
        bad_lot: bool = False,
        serials_in_order: bool = False,
    ) -> None:
        self._world = world = World(seed, start, serials_in_order)
        self.excursion = Overheating() if excursion else None
        self.bad_lot = BadLot() if bad_lot else None
        for maker, suppliers in CHAIN.items():
            docks, suspect = [], None
            for supplier in suppliers:
                plant = Plant(world, supplier, self.bad_lot if supplier.product == BAD_LOT_PRODUCT else None)
                overheats = self.excursion if supplier.product == EXCURSION_PRODUCT else None
                docks.append(TruckRoute(world, plant, maker, overheats).received)
                if self.bad_lot and supplier.product == BAD_LOT_PRODUCT:
                    suspect = (plant, self.bad_lot)
            Factory(world, maker, docks, suspect)

    def __iter__(self) -> Iterator[Event]:
        while True:
            while not self._world.outbox:
                self._world.env.step()
            yield self._world.outbox.popleft()

    def batches(self, total: int, size: int = 1000) -> Iterator[list[Event]]:
        """The next `total` events, `size` at a time."""
        for done in range(0, total, size):
            yield list(islice(self, min(size, total - done)))
