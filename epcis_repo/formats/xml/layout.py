"""Where each field of an event stands in 1.2 XML. The reader, the writer and repair share this."""

from typing import NamedTuple


class Layout(NamedTuple):
    fields: tuple[str, ...]  # in order, after the fields that all events share
    wrapped: tuple[str, ...] = ()  # inside the event's <extension>
    required_list: str | None = None  # must be present, even if empty
    list_wrappers: int = 0  # how many <extension> elements stand between EventList and the event


TIMES = ("eventTime", "recordTime", "eventTimeZoneOffset")
BASE_WRAPPED = ("eventID", "errorDeclaration")  # inside <baseExtension>
FIELDS_OF_2_0 = ("sensorElementList", "persistentDisposition", "certificationInfo")

_CONTEXT = ("bizStep", "disposition", "readPoint", "bizLocation")
_PARTIES = ("sourceList", "destinationList")
_TRANSFORMED = ("inputEPCList", "inputQuantityList", "outputEPCList", "outputQuantityList", "transformationID")

LAYOUTS = {
    "ObjectEvent": Layout(
        ("epcList", "action", *_CONTEXT, "bizTransactionList"), ("quantityList", *_PARTIES, "ilmd"), "epcList"
    ),
    "AggregationEvent": Layout(
        ("parentID", "childEPCs", "action", *_CONTEXT, "bizTransactionList"),
        ("childQuantityList", *_PARTIES),
        "childEPCs",
    ),
    "TransactionEvent": Layout(
        ("bizTransactionList", "parentID", "epcList", "action", *_CONTEXT), ("quantityList", *_PARTIES), "epcList"
    ),
    "QuantityEvent": Layout(("epcClass", "quantity", *_CONTEXT, "bizTransactionList")),
    "TransformationEvent": Layout((*_TRANSFORMED, *_CONTEXT, "bizTransactionList", *_PARTIES, "ilmd"), list_wrappers=1),
    "AssociationEvent": Layout(
        ("parentID", "childEPCs", "childQuantityList", "action", *_CONTEXT, "bizTransactionList", *_PARTIES),
        list_wrappers=2,
    ),
}

# The element for one entry of each list of references.
ENTRIES = {"bizTransactionList": "bizTransaction", "sourceList": "source", "destinationList": "destination"}
