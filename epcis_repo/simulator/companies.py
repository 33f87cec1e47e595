"""The companies of the chain, and their GS1 identifiers. Prefixes that begin with 952 are set aside for examples."""

from dataclasses import dataclass
from enum import Enum, auto

from epcis_repo.model.sensors.geo import Position


class LineKind(Enum):
    """The kind of a supplier's production line."""

    MOLDING = auto()
    ASSEMBLY = auto()


class Station(Enum):
    """A read point. Its value is the extension of its site's SGLN."""

    LINE_START = 1
    COOLING = 2
    TRIMMING = 3
    FITTING = 4
    TESTING = 5
    INSPECTION = 6
    PACKING = 7
    PALLETISING = 8
    DOCK = 9
    ON_THE_ROAD = 10  # the reader that travels with a site's trucks
    STORE = 11
    LINE_SIDE = 12


@dataclass(frozen=True)
class Company:
    """A company of the supply chain, with the identifiers of its objects and places."""

    product: str
    prefix: str
    position: Position

    def location(self, station: Station | None = None) -> str:
        return f"urn:epc:id:sgln:{self.prefix}.00001.{station.value if station else 0}"

    def item(self, serial: int) -> str:
        return f"urn:epc:id:sgtin:{self.prefix}.010001.{serial}"

    def material_lot(self, serial: int) -> str:
        return f"urn:epc:class:lgtin:{self.prefix}.020001.{lot_number(serial)}"

    def case(self, serial: int) -> str:
        return f"urn:epc:id:sscc:{self.prefix}.1{serial:09}"

    def pallet(self, serial: int) -> str:
        return f"urn:epc:id:sscc:{self.prefix}.2{serial:09}"

    def truck(self, serial: int) -> str:
        return f"urn:epc:id:giai:{self.prefix}.{serial}"

    def document(self, serial: int) -> str:
        return f"urn:epc:id:gdti:{self.prefix}.00001.{serial}"


@dataclass(frozen=True)
class Supplier(Company):
    """A company that makes parts."""

    line: LineKind


def lot_number(serial: int) -> str:
    return f"L{serial}"


# Each module maker with its three part suppliers.
CHAIN = {
    Company("chassis module", "9520010", Position(36.85, 126.87)): (
        Supplier("suspension", "9520011", Position(36.99, 127.09), LineKind.ASSEMBLY),
        Supplier("power steering", "9520012", Position(36.81, 127.11), LineKind.ASSEMBLY),
        Supplier("brake", "9520013", Position(36.68, 126.85), LineKind.ASSEMBLY),
    ),
    Company("cockpit module", "9520020", Position(35.56, 129.35)): (
        Supplier("instrument panel", "9520021", Position(35.80, 129.24), LineKind.MOLDING),
        Supplier("cowl cross-bar", "9520022", Position(35.36, 129.10), LineKind.MOLDING),
        Supplier("ventilation system", "9520023", Position(35.57, 129.12), LineKind.ASSEMBLY),
    ),
    Company("front-end module", "9520030", Position(35.16, 126.87)): (
        Supplier("headlamp", "9520031", Position(35.02, 126.71), LineKind.ASSEMBLY),
        Supplier("radiator assembly", "9520032", Position(35.32, 126.99), LineKind.ASSEMBLY),
        Supplier("front bumper beam", "9520033", Position(35.30, 126.78), LineKind.MOLDING),
    ),
}
