"""What a recall answers."""

from decimal import Decimal

from msgspec import Struct

from epcis_repo.model.cbv import DISPOSITION
from epcis_repo.model.naming import Names
from epcis_repo.tracing.whereabouts import Whereabouts

PRESENT, CONSUMED, DECOMMISSIONED, UNKNOWN = "present", "consumed", "decommissioned", "unknown"


class Affected(Struct, rename="camel"):
    """A row of a recall. The order of the fields is that of the CSV columns, so add new ones last."""

    epc: str
    depth: int
    state: str
    last_seen: str | None = None
    read_point: str | None = None
    biz_location: str | None = None
    disposition: str | None = None
    container: str | None = None
    outermost_container: str | None = None
    holder: str | None = None  # site, container or shipment
    quantity: Decimal | None = None
    uom: str | None = None
    lot: str | None = None
    expiry: str | None = None
    owner: str | None = None
    recipient: str | None = None
    order: str | None = None
    despatch_advice: str | None = None
    uncertain: str | None = None
    name: str | None = None
    location_name: str | None = None
    owner_name: str | None = None
    recipient_name: str | None = None

    @classmethod
    def at(cls, epc: str, depth: int, state: str, where: Whereabouts) -> "Affected":
        dealing = where.dealing
        return cls(
            epc,
            depth,
            state,
            where.last_seen,
            where.read_point,
            where.biz_location,
            where.disposition and DISPOSITION.word(where.disposition),
            owner=dealing.owner,
            recipient=dealing.recipient,
            order=dealing.numbers("po", ""),
            despatch_advice=dealing.numbers("desadv"),
        )

    def doubt(self, sentence: str) -> None:
        self.uncertain = f"{self.uncertain} {sentence}" if self.uncertain else sentence

    @property
    def identifiers(self) -> tuple[str | None, ...]:
        return self.epc, self.biz_location, self.read_point, self.owner, self.recipient

    def add_names(self, names: Names) -> None:
        self.name, self.location_name = names.of(self.epc), names.of(self.biz_location) or names.of(self.read_point)
        self.owner_name, self.recipient_name = names.of(self.owner), names.of(self.recipient)


COLUMNS = Affected.__struct_encode_fields__


class Balance(Struct, rename="camel"):
    """What became of a lot, in one unit: made = used + shipped + onHand + unaccounted."""

    epc: str
    uom: str | None
    made: Decimal
    used: Decimal
    shipped: Decimal  # and not yet received
    on_hand: Decimal
    unaccounted: Decimal  # below zero where more was seen than made
    uncertain: bool
