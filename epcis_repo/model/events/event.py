"""The event, as every syntax and the store see it.

The serialised names, their order and their defaults feed an event's digest, and so are part of the storage
format: add a field anywhere, with a default, but rename and reorder none.
"""

from collections.abc import Iterator
from datetime import datetime
from enum import Enum, auto
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct, field, structs

from epcis_repo.model.times import Instant

XSD = "http://www.w3.org/2001/XMLSchema"
XSI = "http://www.w3.org/2001/XMLSchema-instance"
XMLNS = "http://www.w3.org/2000/xmlns/"
CBVMDA = "urn:epcglobal:cbv:mda"
UNQUALIFIED = "urn:epcis-repo:unqualified:"  # given in a translation that needs a namespace, to a name with none
VENDOR = "urn:epcis-repo:vendor"  # given by repair to fields that were sent with no namespace
# GS1's JSON-LD context declares these.
KNOWN_PREFIXES = {
    "epcis": "https://ref.gs1.org/epcis/",
    "cbv": "https://ref.gs1.org/cbv/",
    "cbvmda": CBVMDA + ":",
    "gs1": "https://ref.gs1.org/voc/",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "owl": "http://www.w3.org/2002/07/owl#",
    "xsd": XSD + "#",
    "dcterms": "http://purl.org/dc/terms/",
}

STANDARD_TYPES = (
    "ObjectEvent",
    "AggregationEvent",
    "TransactionEvent",
    "TransformationEvent",
    "AssociationEvent",
    "QuantityEvent",
)
ACTIONS = ("ADD", "OBSERVE", "DELETE")

# The standard values of sensor metadata and of a sensor report, in the order of the event hash.
SENSOR_TIMES = ("time", "startTime", "endTime")
SENSOR_AMOUNTS = ("value", "minValue", "maxValue", "meanValue", "sDev", "percValue")  # in the report's unit
SENSOR_NUMBERS = (*SENSOR_AMOUNTS, "percRank")
_DEVICE = ("deviceID", "deviceMetadata", "rawData", "dataProcessingMethod", "bizRules")
METADATA = (*SENSOR_TIMES, *_DEVICE)
REPORT = (
    *("type", "exception", *_DEVICE, "time", "microorganism", "chemicalSubstance", "value", "component"),
    *("stringValue", "booleanValue", "hexBinaryValue", "uriValue", "minValue", "maxValue", "meanValue", "sDev"),
    *("percRank", "percValue", "uom", "coordinateReferenceSystem"),
)


class Syntax(Enum):
    """The syntax that an event is written in."""

    XML_1 = "xml-1.2"  # and 1.0 and 1.1
    XML_2 = "xml-2.0"
    JSON = "json"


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
    """A read point or a business location."""

    id: str
    extensions: tuple[Field, ...] = ()


class Reference(_Data, frozen=True):
    """A business transaction, a source, a destination, or a persistent disposition with the type set or unset."""

    type: str | None
    value: str


class Quantity(_Data, frozen=True):
    """An amount of a class of objects, such as a lot."""

    epc_class: str
    quantity: str | None = None  # a number as written; empty where 2.0 XML sent nil
    uom: str | None = None


class ErrorDeclaration(_Data, frozen=True):
    """An event's statement that an earlier one, which it repeats, was wrong."""

    declaration_time: Instant
    reason: str | None = None
    corrective_event_ids: tuple[str, ...] | None = None
    attributes: tuple[Attribute, ...] = ()
    extensions: tuple[Field, ...] = ()
    places: tuple[int, ...] = ()  # where 2.0 XML had the first three among its children, if not first and in order


class SensorPart(_Data, frozen=True):
    """A sensor element's metadata, or one of its reports."""

    values: dict[str, str]  # those of METADATA or REPORT, as written
    extensions: tuple[Field, ...] = ()  # in XML, its other attributes
    bindings: tuple[Attribute, ...] = ()  # of the prefixes that its values use
    text: str = ""


class SensorElement(_Data, frozen=True):
    """Sensor reports with their metadata. One with no reports stands for the <extension> that XML allows last."""

    metadata: SensorPart | None
    reports: tuple[SensorPart, ...]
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
    sensor_element_list: tuple[SensorElement, ...] | None = None
    persistent_disposition: tuple[Reference, ...] | None = None
    certification_info: tuple[str, ...] | None = None
    attributes: tuple[Attribute, ...] = ()
    # What the event holds at the points that the standard reserves for its later versions: the rest of its
    # `baseExtension` and `extension` wrappers.
    reserved: tuple[Field, ...] = ()
    extensions: tuple[Field, ...] = ()
    # The rest is representation, not content.
    prefixes: dict[str, str] | None = None  # namespace to the sender's prefix
    syntax: Syntax = Syntax.XML_1  # in which it was captured
    json: str | None = None  # a JSON event's whole text, on its way in. It is not stored.
    remainder: str | None = None  # what that text says and the fields do not, as `formats/jsonld/remainder` writes it
    context: str | None = None  # what that event's document added to GS1's @context, as a JSON array


class Shape(Enum):
    """The kind of value that a standard field has."""

    TEXT = auto()
    TERM = auto()  # text that may be a word of the Core Business Vocabulary
    NUMBER = auto()
    EPCS = auto()
    QUANTITIES = auto()
    LOCATION = auto()
    REFERENCES = auto()
    ERROR_DECLARATION = auto()
    ILMD = auto()
    SENSORS = auto()
    CHANGES = auto()
    URIS = auto()


class StandardField(NamedTuple):
    """One of an event's optional standard fields."""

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
    Shape.SENSORS: ("sensorElementList",),
    Shape.CHANGES: ("persistentDisposition",),
    Shape.URIS: ("certificationInfo",),
}

# The optional fields of an event, by their standard names. Readers, writers and the store all walk this table.
STANDARD_FIELDS = {
    info.encode_name: StandardField(info.encode_name, info.name, shape)
    for info in structs.fields(Event)
    for shape, names in _SHAPES.items()
    if info.encode_name in names
}
standard_values = attrgetter(*(each.attribute for each in STANDARD_FIELDS.values()))
EPC_LISTS, QUANTITY_LISTS = _SHAPES[Shape.EPCS], _SHAPES[Shape.QUANTITIES]
REFERENCE_LISTS = _SHAPES[Shape.REFERENCES]
epc_lists_of = attrgetter(*(STANDARD_FIELDS[name].attribute for name in EPC_LISTS))
quantity_lists_of = attrgetter(*(STANDARD_FIELDS[name].attribute for name in QUANTITY_LISTS))


@lru_cache(maxsize=1024)
def field_name(namespace: str, name: str) -> str:
    """The standard's `namespace#name`. A namespace that already ends in `#name` is taken as the whole."""
    return namespace if namespace.endswith("#" + name) else f"{namespace}#{name}"
