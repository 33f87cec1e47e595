"""Events as the rows of a spreadsheet: one for each event and object."""

from collections.abc import Iterable, Iterator

from epcis_repo.model.events.cbv import BIZ_STEP, DISPOSITION
from epcis_repo.model.events.dealings import Dealing
from epcis_repo.model.events.event import Event, Quantity
from epcis_repo.model.events.event_hash import hash_id
from epcis_repo.model.events.extension_values import exact_number
from epcis_repo.model.events.lots import expiry_in_link, may_name_lots, memberships, number_of, stated_expiries
from epcis_repo.model.identifiers.output_format import AS_CAPTURED, OutputFormat
from epcis_repo.model.master_data.naming import Names
from epcis_repo.model.times import format_utc

COLUMNS = (
    *("eventTime", "eventTimeZoneOffset", "eventType", "action", "bizStep", "disposition"),
    *("role", "epc", "epcName", "lot", "expiry", "quantity", "uom", "parentID"),
    *("readPoint", "readPointName", "bizLocation", "bizLocationName"),
    *("source", "sourceName", "destination", "destinationName", "owner", "ownerName"),
    *("order", "despatchAdvice", "otherTransactions", "transformationID", "errorDeclared", "eventID", "recordTime"),
    "status",
)
_NAMED = ("epc", "readPoint", "bizLocation", "source", "destination", "owner")

Row = dict[str, object]


def rows_of(stored: Event, is_withdrawn: bool = False, output_format: OutputFormat = AS_CAPTURED) -> Iterator[Row]:
    """An event that names no object has one row. One with no eventID is named by its hash ID."""
    event = output_format.applied_to(stored)
    shared = _shared_by(event)
    shared["eventID"] = stored.event_id or hash_id(stored)
    if event.error_declaration:
        shared["status"] = "declaration"
    elif is_withdrawn:
        shared["status"] = "withdrawn"
    stated = memberships(event) if may_name_lots(event) else ()
    numbers = {member: each.number for each in stated for member in each.members}
    expiries = stated_expiries(event)
    for role, goods in _goods_in(event) or [("", Quantity(""))]:
        name = goods.epc_class
        yield shared | {
            "role": role,
            "epc": name,
            "lot": number_of(name) or numbers.get(name),
            "expiry": expiry_in_link(name) or expiries.get(name),
            "quantity": exact_number(goods.quantity) if goods.quantity else None,
            "uom": goods.uom,
        }


def _shared_by(event: Event) -> Row:
    dealing, declaration = Dealing.of(event), event.error_declaration
    others = [kind for kind, _ in dealing.papers if kind not in ("po", "", "desadv")]
    return {
        "eventTime": format_utc(event.event_time.utc),  # of one width, so that it sorts as text
        "eventTimeZoneOffset": f"UTC{event.event_time_zone_offset}",
        "eventType": event.type,
        "action": event.action,
        "bizStep": event.biz_step and BIZ_STEP.word(event.biz_step),
        "disposition": event.disposition and DISPOSITION.word(event.disposition),
        "parentID": event.parent_id,
        "readPoint": event.read_point and event.read_point.id,
        "bizLocation": event.biz_location and event.biz_location.id,
        "source": dealing.sender,
        "destination": dealing.recipient,
        "owner": dealing.owner,
        "order": dealing.numbers("po", ""),
        "despatchAdvice": dealing.numbers("desadv"),
        "otherTransactions": dealing.numbers(*others),
        "transformationID": event.transformation_id,
        "errorDeclared": declaration and format_utc(declaration.declaration_time.utc),
        "recordTime": event.record_time and format_utc(event.record_time),
    }


def _goods_in(event: Event) -> list[tuple[str, Quantity]]:
    own = (Quantity(event.epc_class, event.quantity),) if event.epc_class else event.quantity_list
    sides = {
        "object": (event.epc_list, own),
        "child": (event.child_epcs, event.child_quantity_list),
        "input": (event.input_epc_list, event.input_quantity_list),
        "output": (event.output_epc_list, event.output_quantity_list),
    }
    return [
        (role, goods)
        for role, (epcs, quantities) in sides.items()
        for goods in (*(Quantity(epc, "1") for epc in epcs or ()), *(quantities or ()))
    ]


def identifiers_in(rows: Iterable[Row]) -> set[str]:
    return {str(row[column]) for row in rows for column in _NAMED if row[column]}


def add_names(rows: Iterable[Row], names: Names) -> None:
    for row in rows:
        for column in _NAMED:
            row[f"{column}Name"] = names.of(str(row[column] or ""))
        if row["lot"] and not row["expiry"]:
            row["expiry"] = names.expiry_of(str(row["epc"]))
