"""Where each field of an event stands in 1.2 and in 2.0 XML. The reader, the writer and repair share this."""

from typing import NamedTuple

from epcis_repo.model.events.event import Syntax


class Layout(NamedTuple):
    """The order and the nesting of one event type's elements."""

    fields: tuple[str, ...]  # in order, after the fields that all events share
    wrapped: tuple[str, ...] = ()  # inside the event's <extension>
    required_list: str | None = None  # must be present, even if empty
    list_wrappers: int = 0  # how many <extension> elements stand between EventList and the event


class Edition(NamedTuple):
    """The XML of one version of EPCIS."""

    syntax: Syntax
    version: str
    roots: dict[str, str]  # each kind of document, and its namespace
    shared: tuple[str, ...]  # the fields of all events, after their times
    base_wrapped: tuple[str, ...]  # inside <baseExtension>
    later: tuple[str, ...]  # fields of a later edition, which travel in the innermost <extension>
    layouts: dict[str, Layout]

    @property
    def namespace(self) -> str:
        return self.roots["EPCISDocument"]

    @property
    def query_namespace(self) -> str:
        return self.roots["EPCISQueryDocument"]


TIMES = ("eventTime", "recordTime", "eventTimeZoneOffset")
# The element for one entry of each list of references.
ENTRIES = {"bizTransactionList": "bizTransaction", "sourceList": "source", "destinationList": "destination"}

_CONTEXT = ("bizStep", "disposition", "readPoint", "bizLocation")
_PARTIES = ("sourceList", "destinationList")
_SENSED = ("sensorElementList", "persistentDisposition")
_SIDES = ("inputEPCList", "inputQuantityList", "outputEPCList", "outputQuantityList", "transformationID")
_OBJECT = ("epcList", "action", *_CONTEXT, "bizTransactionList")
_AGGREGATION = ("parentID", "childEPCs", "action", *_CONTEXT, "bizTransactionList")
_TRANSACTION = ("bizTransactionList", "parentID", "epcList", "action", *_CONTEXT)
_TRANSFORMATION = (*_SIDES, *_CONTEXT, "bizTransactionList", *_PARTIES)
_ASSOCIATION = ("parentID", "childEPCs", "childQuantityList", "action", *_CONTEXT, "bizTransactionList", *_PARTIES)


def _roots(number: int) -> dict[str, str]:
    kinds = {
        "EPCISDocument": "epcis",
        "EPCISQueryDocument": "epcis-query",
        "EPCISMasterDataDocument": "epcis-masterdata",
    }
    return {root: f"urn:epcglobal:{kind}:xsd:{number}" for root, kind in kinds.items()}


XML_1 = Edition(
    Syntax.XML_1,
    "1.2",
    _roots(1),
    (),
    ("eventID", "errorDeclaration"),
    (*_SENSED, "certificationInfo"),
    {
        "ObjectEvent": Layout(_OBJECT, ("quantityList", *_PARTIES, "ilmd"), "epcList"),
        "AggregationEvent": Layout(_AGGREGATION, ("childQuantityList", *_PARTIES), "childEPCs"),
        "TransactionEvent": Layout(_TRANSACTION, ("quantityList", *_PARTIES), "epcList"),
        "QuantityEvent": Layout(("epcClass", "quantity", *_CONTEXT, "bizTransactionList")),
        "TransformationEvent": Layout((*_TRANSFORMATION, "ilmd"), list_wrappers=1),
        "AssociationEvent": Layout(_ASSOCIATION, list_wrappers=2),
    },
)
XML_2 = Edition(
    Syntax.XML_2,
    "2.0",
    _roots(2),
    ("eventID", "errorDeclaration", "certificationInfo"),
    (),
    (),
    {
        "ObjectEvent": Layout((*_OBJECT, "quantityList", *_PARTIES, *_SENSED, "ilmd")),
        "AggregationEvent": Layout((*_AGGREGATION, "childQuantityList", *_PARTIES, *_SENSED)),
        "TransactionEvent": Layout((*_TRANSACTION, "quantityList", *_PARTIES, *_SENSED)),
        "TransformationEvent": Layout((*_TRANSFORMATION, *_SENSED, "ilmd")),
        "AssociationEvent": Layout((*_ASSOCIATION, *_SENSED)),
    },
)
EDITIONS = {edition.syntax: edition for edition in (XML_1, XML_2)}
