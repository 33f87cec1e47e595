"""The one table of SimpleEventQuery parameters. REST, SOAP, the command line and the reference page all read it."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from epcis_repo.model.events.event import ACTIONS, METADATA, REPORT, SENSOR_AMOUNTS, SENSOR_NUMBERS, SENSOR_TIMES


class ValueType(Enum):
    """The kind of value that a parameter takes."""

    LIST = "list"
    TIME = "time"
    NUMBER = "number"
    INTEGER = "integer"
    COUNT = "whole number"
    BOOLEAN = "boolean"
    SCALAR = "text, number or time"
    WORD = "word"
    FLAG = "flag"


class Operator(Enum):
    """How a parameter compares its value with an event."""

    EQ = auto()
    GT = auto()
    GE = auto()
    LT = auto()
    LE = auto()
    MATCH = auto()
    EXISTS = auto()
    WD = auto()
    HASATTR = auto()
    EQATTR = auto()
    CONTROL = auto()  # shapes the result and filters nothing


@dataclass(frozen=True)
class Parameter:
    """A query parameter. An event matches it if any of its `subjects` does.

    A part of `name` in angle brackets is the client's to fill in.
    """

    name: str
    type: ValueType
    operator: Operator
    subjects: tuple[str, ...]
    help: str
    choices: tuple[str, ...] = ()


# Where an extension can stand, by the word for that place in a parameter's name.
SCOPES = {
    "": "the event",
    "ILMD": "its ILMD",
    "ERROR_DECLARATION": "its error declaration",
    "SENSORELEMENT": "a sensor element",
    "SENSORMETADATA": "sensor metadata",
    "SENSORREPORT": "a sensor report",
    "readPoint": "its read point",
    "bizLocation": "its business location",
}
# REST takes these names too, which the seafood industry's client sends. A time bound here is a nanosecond later.
ALIASES = {
    "eventTypes": "eventType",
    "LE_eventTime": "LT_eventTime",
    "GT_eventTime": "GE_eventTime",
    "LE_recordTime": "LT_recordTime",
    "GT_recordTime": "GE_recordTime",
}
QUANTITY_SUBJECTS = ("quantityList", "childQuantityList", "inputQuantityList", "outputQuantityList")
EPC_SUBJECTS = ("epc", "childEPC", "parentID", "inputEPC", "outputEPC")
CLASS_SUBJECTS = ("epcClass", "inputEPCClass", "outputEPCClass")

_COMPARISONS = {"EQ": "equal to", "GT": "above", "GE": "at or above", "LT": "below", "LE": "at or below"}


def _time_bounds(subject: str, what: str) -> list[Parameter]:
    return [
        Parameter(f"GE_{subject}", ValueType.TIME, Operator.GE, (subject,), f"{what} at or after this time"),
        Parameter(f"LT_{subject}", ValueType.TIME, Operator.LT, (subject,), f"{what} before this time"),
    ]


def _equal(subject: str, help: str, name: str = "", choices: tuple[str, ...] = ()) -> Parameter:
    return Parameter(name or f"EQ_{subject}", ValueType.LIST, Operator.EQ, (subject,), help, choices)


def _match(name: str, help: str, subjects: tuple[str, ...] = ()) -> Parameter:
    return Parameter(f"MATCH_{name}", ValueType.LIST, Operator.MATCH, subjects or (name,), help)


def _compared(name: str, subjects: tuple[str, ...], what: str, type: ValueType = ValueType.NUMBER) -> list[Parameter]:
    return [
        Parameter(f"{operator}_{name}", type, Operator[operator], subjects, f"{what} {words} this")
        for operator, words in _COMPARISONS.items()
    ]


def _sensor(name: str) -> list[Parameter]:
    parts = [part for part, names in (("sensorMetadata", METADATA), ("sensorReport", REPORT)) if name in names]
    subjects = tuple(f"{part}.{name}" for part in parts)
    what = f"`{name}` in a {' or '.join(parts)}"
    if name in SENSOR_TIMES:
        return [replace(parameter, subjects=subjects) for parameter in _time_bounds(name, what)]
    if name in SENSOR_NUMBERS:
        in_unit = _compared(f"{name}_<uom>", subjects, f"{what}, converted to that unit,")
        return _compared(name, subjects, what) + (in_unit if name in SENSOR_AMOUNTS else [])
    kind = ValueType.BOOLEAN if name == "booleanValue" else ValueType.LIST
    return [Parameter(f"EQ_{name}", kind, Operator.EQ, subjects, what)]


def _flag(subject: str, help: str) -> Parameter:
    return Parameter(f"EXISTS_{subject}", ValueType.FLAG, Operator.EXISTS, (subject,), help)


def _from_master_data(operator: Operator, name: str, help: str) -> Parameter:
    return Parameter(f"{operator.name}_{name}", ValueType.LIST, operator, (name,), help)


def _control(name: str, type: ValueType, help: str, choices: tuple[str, ...] = ()) -> Parameter:
    return Parameter(name, type, Operator.CONTROL, (), help, choices)


ABOUT = Parameter(
    "about",
    ValueType.LIST,
    Operator.MATCH,
    (*CLASS_SUBJECTS, *EPC_SUBJECTS),
    "Not in the standard: an object, a lot or a product, in any role. A lot is also found by its number in ILMD",
)
PARAMETERS = (
    _equal("eventType", "The event's type, such as `ObjectEvent`; a vendor's as `namespace#name`", "eventType"),
    *_time_bounds("eventTime", "Happened"),
    *_time_bounds("recordTime", "Captured"),
    _equal("action", "The action", choices=ACTIONS),
    _equal("bizStep", "The business step"),
    _equal("disposition", "The disposition"),
    _equal("readPoint", "The read point's ID"),
    _equal("bizLocation", "The business location's ID"),
    _from_master_data(Operator.WD, "readPoint", "The read point's ID, or that of an ancestor in master data"),
    _from_master_data(Operator.WD, "bizLocation", "The location's ID, or that of an ancestor in master data"),
    _equal("persistentDisposition", "A persistent disposition that it sets", "EQ_persistentDisposition_set"),
    _equal("persistentDisposition", "A persistent disposition that it unsets", "EQ_persistentDisposition_unset"),
    _equal("transformationID", "The transformation's ID"),
    _equal("eventID", "The event's ID"),
    _equal("bizTransactionList", "A business transaction of this type", "EQ_bizTransaction_<type>"),
    _equal("sourceList", "A source of this type", "EQ_source_<type>"),
    _equal("destinationList", "A destination of this type", "EQ_destination_<type>"),
    _match("epc", "An EPC or pattern, in `epcList` or `childEPCs`", EPC_SUBJECTS[:2]),
    _match("parentID", "An EPC or pattern, as the parent"),
    _match("inputEPC", "An EPC or pattern, among a transformation's inputs"),
    _match("outputEPC", "An EPC or pattern, among a transformation's outputs"),
    _match("anyEPC", "An EPC or pattern, in any of the four above", EPC_SUBJECTS),
    _match("epcClass", "A class or pattern, in `quantityList`, `childQuantityList` or a QuantityEvent"),
    _match("inputEPCClass", "A class or pattern, among a transformation's inputs"),
    _match("outputEPCClass", "A class or pattern, among a transformation's outputs"),
    _match("anyEPCClass", "A class or pattern, in any of the three above", CLASS_SUBJECTS),
    ABOUT,
    _equal("bizTransactionList", "Not in the standard: a business transaction of any type, or of none", "transaction"),
    *_compared("quantity", ("quantity", *QUANTITY_SUBJECTS), "A quantity"),
    *_compared("quantity_<uom>", QUANTITY_SUBJECTS, "A quantity, converted to that unit,"),
    _flag("errorDeclaration", "Declares an error"),
    *_time_bounds("errorDeclarationTime", "Declared an error"),
    _equal("errorReason", "The error declaration's reason"),
    _equal("correctiveEventID", "One of the error declaration's corrective events"),
    _flag("sensorElementList", "Has sensor elements"),
    *(parameter for name in dict.fromkeys(METADATA + REPORT) for parameter in _sensor(name)),
    *_compared("<scope><extension>", ("extension",), "An extension", ValueType.SCALAR),
    replace(_flag("<scope><extension>", "Has that extension, and it is not empty"), subjects=("extension",)),
    _from_master_data(Operator.HASATTR, "<field>", "In master data, the field's value has one of these attributes"),
    _from_master_data(Operator.EQATTR, "<field>_<attribute>", "In master data, that attribute has one of these values"),
    _control("orderBy", ValueType.WORD, "`eventTime`, `recordTime`, `quantity` or an extension; else oldest first"),
    _control("orderDirection", ValueType.WORD, "With `orderBy`, the default is `DESC`", ("ASC", "DESC")),
    _control("eventCountLimit", ValueType.COUNT, "Keeps only the first events; needs `orderBy`"),
    _control("maxEventCount", ValueType.COUNT, "Fails if more events than this match"),
)
