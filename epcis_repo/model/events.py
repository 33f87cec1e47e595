"""The event, as every syntax and the store see it.

The serialised names, their order and their defaults feed an event's digest, and so are part of the storage
format: add a field anywhere, with a default, but rename and reorder none.
"""

from collections.abc import Iterator
from datetime import datetime
from enum import Enum, auto
from typing import NamedTuple

from msgspec import Struct, field, structs

from epcis_repo.model.times import Instant

XSD = "http://www.w3.org/2001/XMLSchema"
XSI = "http://www.w3.org/2001/XMLSchema-instance"
XMLNS = "http://www.w3.org/2000/xmlns/"

STANDARD_TYPES = (
    "ObjectEvent",
    "AggregationEvent",
    "TransactionEvent",
    "TransformationEvent",
    "AssociationEvent",
    "QuantityEvent",
)
ACTIONS = ("ADD", "OBSERVE", "DELETE")


class _Data(Struct, frozen=True, omit_defaults=True, gc=False, rename="camel"):
    pass


class Attribute(_Data, frozen=True):
    """An attribute. One in the XMLNS namespace binds a prefix that a value uses, as in `xsi:type="xsd:int"`."""

    namespace: str
    name: str
    value: str


class Field(_Data, frozen=True):
    """An element that the standard leaves to its users, with its text as written."""

    namespace: str
    name: str
    text: str = ""
    attributes: tuple[Attribute, ...] = ()
    children: tuple["Field", ...] = ()
    tail: str = ""  # in mixed content, the text that follows the element

    @property
    def declared_type(self) -> str | None:
        """The XML Schema type that `xsi:type` names, such as "double"."""
        for attribute in self.attributes:
            if attribute.namespace == XSI and attribute.name == "type":
                prefix, _, name = attribute.value.strip().rpartition(":")
                return name if Attribute(XMLNS, prefix, XSD) in self.attributes else None
        return None

    def walk(self, depth: int = 0) -> Iterator[tuple[int, "Field"]]:
        """Yields this field and all below it, in document order, each with its depth."""
        yield depth, self
        for child in self.children:
            yield from child.walk(depth + 1)


class Location(_Data, frozen=True):
    id: str
    extensions: tuple[Field, ...] = ()


class Reference(_Data, frozen=True):
    """A business transaction, a source or a destination."""

    type: str | None
    value: str


class Quantity(_Data, frozen=True):
    epc_class: str
    quantity: str | None = None  # a decimal, as written
    uom: str | None = None


class ErrorDeclaration(_Data, frozen=True):
    declaration_time: Instant
    reason: str | None = None
    corrective_event_ids: tuple[str, ...] | None = None
    attributes: tuple[Attribute, ...] = ()
    extensions: tuple[Field, ...] = ()


class Event(_Data, frozen=True):
    """An event of any type. A list is None where it was absent, and () where it was sent empty."""

    type: str  # a standard type's name, or a vendor's as `namespace#name`
    event_time: Instant
    event_time_zone_offset: str
    record_time: datetime | None = None
    event_id: str | None = field(default=None, name="eventID")
    error_declaration: ErrorDeclaration | None = None
    parent_id: str | None = field(default=None, name="parentID")
    epc_list: tuple[str, ...] | None = None
    child_epcs: tuple[str, ...] | None = field(default=None, name="childEPCs")
    input_epc_list: tuple[str, ...] | None = field(default=None, name="inputEPCList")
    output_epc_list: tuple[str, ...] | None = field(default=None, name="outputEPCList")
    quantity_list: tuple[Quantity, ...] | None = None
    child_quantity_list: tuple[Quantity, ...] | None = None
    input_quantity_list: tuple[Quantity, ...] | None = None
    output_quantity_list: tuple[Quantity, ...] | None = None
    epc_class: str | None = None
    quantity: str | None = None
    action: str | None = None
    transformation_id: str | None = field(default=None, name="transformationID")
    biz_step: str | None = None
    disposition: str | None = None
    read_point: Location | None = None
    biz_location: Location | None = None
    biz_transaction_list: tuple[Reference, ...] | None = None
    source_list: tuple[Reference, ...] | None = None
    destination_list: tuple[Reference, ...] | None = None
    ilmd: Field | None = None
    attributes: tuple[Attribute, ...] = ()
    # What the event holds at the points that the standard reserves for its later versions: in 1.x XML, the rest of
    # its `baseExtension` and `extension` wrappers. That is where 2.0's sensor elements travel.
    reserved: tuple[Field, ...] = ()
    extensions: tuple[Field, ...] = ()
    prefixes: dict[str, str] | None = None  # namespace to the sender's prefix: spelling, not content


class Shape(Enum):
    TEXT = auto()
    TERM = auto()  # text that may be a word of the Core Business Vocabulary
    NUMBER = auto()
    EPCS = auto()
    QUANTITIES = auto()
    LOCATION = auto()
    REFERENCES = auto()
    ERROR_DECLARATION = auto()
    ILMD = auto()


class StandardField(NamedTuple):
    name: str  # in the standard, in every syntax and in the store
    attribute: str  # of Event
    shape: Shape


_SHAPES = {
    Shape.TEXT: ("eventID", "parentID", "epcClass", "action", "transformationID"),
    Shape.TERM: ("bizStep", "disposition"),
    Shape.NUMBER: ("quantity",),
    Shape.EPCS: ("epcList", "childEPCs", "inputEPCList", "outputEPCList"),
    Shape.QUANTITIES: ("quantityList", "childQuantityList", "inputQuantityList", "outputQuantityList"),
    Shape.LOCATION: ("readPoint", "bizLocation"),
    Shape.REFERENCES: ("bizTransactionList", "sourceList", "destinationList"),
    Shape.ERROR_DECLARATION: ("errorDeclaration",),
    Shape.ILMD: ("ilmd",),
}

# The optional fields of an event, by their standard names. Readers, writers and the store all walk this table.
STANDARD_FIELDS = {
    info.encode_name: StandardField(info.encode_name, info.name, shape)
    for info in structs.fields(Event)
    for shape, names in _SHAPES.items()
    if info.encode_name in names
}


def field_name(namespace: str, name: str) -> str:
    """The standard's `namespace#name`. A namespace that already ends in `#name` is taken as the whole."""
    return namespace if namespace.endswith("#" + name) else f"{namespace}#{name}"
