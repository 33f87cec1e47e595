"""Cases, pallets and truckloads, and the events that fill and empty them."""

from typing import NamedTuple

from epcis_repo.simulator.companies import Company, Station
from epcis_repo.simulator.world import Process, World


class Cargo(NamedTuple):
    """A part, or a container with what is in it."""

    epc: str
    contents: tuple["Cargo", ...] = ()
    lot: str | None = None  # of the material that a molded part was made from

    @property
    def children(self) -> tuple[str, ...]:
        return tuple([load.epc for load in self.contents])

    def parts(self) -> list[str]:
        return [epc for load in self.contents for epc in load.parts()] if self.contents else [self.epc]


def aggregate(world: World, site: Company, station: Station, step: str, load: Cargo, action: str) -> Process:
    """ADD fills the load's container, and DELETE empties it."""
    since = world.env.now
    yield world.about(30)
    world.record(
        "Aggregation", site, station, step, since=since, action=action, parent_id=load.epc, child_epcs=load.children
    )
