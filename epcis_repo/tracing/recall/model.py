"""What a recall answers."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct, field

from epcis_repo.model.messages import quoted
from epcis_repo.model.replies import AboutGoods, Remarks, Time

PRESENT, UNKNOWN = "present", "unknown"
SITE, CONTAINER, SHIPMENT = "site", "container", "shipment"


class Affected(Struct, rename="camel", gc=False):
    """A row of a recall. The order of the fields is that of the CSV columns."""

    # Users count on those columns, so add new fields last.
    epc: str
    depth: int
    state: Annotated[str, Meta(extra_json_schema={"enum": [PRESENT, "consumed", "decommissioned", UNKNOWN]})]
    last_seen: Time | None = None
    read_point: str | None = None
    biz_location: str | None = None
    disposition: str | None = None
    container: str | None = None
    outermost_container: str | None = None
    holder: str | None = None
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
    recalled: bool = False
    product: str | None = None
    lot_id: str | None = field(default=None, name="lotID")

    def doubt(self, sentence: str | None) -> None:
        if sentence and sentence not in (self.uncertain or ""):
            self.uncertain = f"{self.uncertain} {sentence}" if self.uncertain else sentence


class Located(Affected, rename="camel", gc=False):
    """The recall row of one of the identifiers that were asked about."""

    asked: str = ""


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


class Total(Struct, rename="camel"):
    """How much of one product a site has, or a recipient has been sent."""

    id: str | None  # None for goods whose events give no site
    product: str | None
    uom: str | None
    quantity: Decimal | None = None
    recalled: Decimal | None = None  # how much of that is marked as recalled
    uncertain: bool = False
    name: str | None = None
    product_name: str | None = None


class RecallReply(AboutGoods):
    """Where goods are, with all that was made from them."""

    kind: Annotated[str, Meta(extra_json_schema={"enum": ["object", "lot", "product"]})]
    recalled: bool
    objects: list[Affected]
    balances: list[Balance]
    sites: list[Total]
    recipients: list[Total]


class WhereaboutsReply(Remarks):
    """Where each of some goods is."""

    objects: list[Located]


COLUMNS = Affected.__struct_encode_fields__


def nothing_known_of(name: str) -> str:
    reason = "it may be misspelt, or its events may not have been captured here"
    return f"No event names {quoted(name)}. That is not an all-clear: {reason}."


def unknown_row(name: str, fault: str = "") -> Affected:
    """A table with only its headings would look like an all-clear."""
    return Affected(name, 0, UNKNOWN, uncertain=fault or nothing_known_of(name))
