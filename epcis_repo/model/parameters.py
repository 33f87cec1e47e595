"""The one table of SimpleEventQuery parameters. REST, SOAP, the command line and the reference page all read it."""

from dataclasses import dataclass
from enum import Enum, auto

from epcis_repo.model.events import ACTIONS


class ValueType(Enum):
    LIST = "list"
    TIME = "time"
    NUMBER = "number"
    COUNT = "whole number"
    WORD = "word"
    FLAG = "flag"


class Operator(Enum):
    EQ = auto()
    GT = auto()
    GE = auto()
    LT = auto()
    LE = auto()
    MATCH = auto()
    EXISTS = auto()
    CONTROL = auto()  # shapes the result and filters nothing


@dataclass(frozen=True)
class Parameter:
    """`name` may end in `<type>`, which stands for a qualifier. An event matches if any of `subjects` does."""

    name: str
    type: ValueType
    operator: Operator
    subjects: tuple[str, ...]
    help: str
    choices: tuple[str, ...] = ()


QUALIFIER = "<type>"
EPC_SUBJECTS = ("epc", "parentID", "inputEPC", "outputEPC")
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


def _control(name: str, type: ValueType, help: str, choices: tuple[str, ...] = ()) -> Parameter:
    return Parameter(name, type, Operator.CONTROL, (), help, choices)


PARAMETERS = (
    _equal("eventType", "The event's type, such as `ObjectEvent`; a vendor's as `namespace#name`", "eventType"),
    *_time_bounds("eventTime", "Happened"),
    *_time_bounds("recordTime", "Captured"),
    _equal("action", "The action", choices=ACTIONS),
    _equal("bizStep", "The business step"),
    _equal("disposition", "The disposition"),
    _equal("readPoint", "The read point's ID"),
    _equal("bizLocation", "The business location's ID"),
    _equal("transformationID", "The transformation's ID"),
    _equal("eventID", "The event's ID"),
    _equal("bizTransactionList", "A business transaction of this type", f"EQ_bizTransaction_{QUALIFIER}"),
    _equal("sourceList", "A source of this type", f"EQ_source_{QUALIFIER}"),
    _equal("destinationList", "A destination of this type", f"EQ_destination_{QUALIFIER}"),
    _match("epc", "An EPC or pattern, in `epcList` or `childEPCs`"),
    _match("parentID", "An EPC or pattern, as the parent"),
    _match("inputEPC", "An EPC or pattern, among a transformation's inputs"),
    _match("outputEPC", "An EPC or pattern, among a transformation's outputs"),
    _match("anyEPC", "An EPC or pattern, in any of the four above", EPC_SUBJECTS),
    _match("epcClass", "A class or pattern, in `quantityList`, `childQuantityList` or a QuantityEvent"),
    _match("inputEPCClass", "A class or pattern, among a transformation's inputs"),
    _match("outputEPCClass", "A class or pattern, among a transformation's outputs"),
    _match("anyEPCClass", "A class or pattern, in any of the three above", CLASS_SUBJECTS),
    *(
        Parameter(f"{name}_quantity", ValueType.NUMBER, Operator[name], ("quantity",), f"A quantity {words} this")
        for name, words in _COMPARISONS.items()
    ),
    Parameter("EXISTS_errorDeclaration", ValueType.FLAG, Operator.EXISTS, ("errorDeclaration",), "Declares an error"),
    *_time_bounds("errorDeclarationTime", "Declared an error"),
    _equal("errorReason", "The error declaration's reason"),
    _equal("correctiveEventID", "One of the error declaration's corrective events"),
    _control("orderBy", ValueType.WORD, "Without it, events come oldest first", ("eventTime", "recordTime")),
    _control("orderDirection", ValueType.WORD, "With `orderBy`, the default is `DESC`", ("ASC", "DESC")),
    _control("eventCountLimit", ValueType.COUNT, "Keeps only the first events; needs `orderBy`"),
    _control("maxEventCount", ValueType.COUNT, "Fails if more events than this match"),
)
