"""Makes the repairs of `formats/repairs` in a JSON event. It leaves the rest for the validator to refuse."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from epcis_repo.formats.jsonld.contexts import Json, as_list
from epcis_repo.formats.jsonld.validator import Place
from epcis_repo.formats.repairs import (
    BELONGS_TO,
    FOUND_IN,
    MISPLACED,
    NO_ZONE,
    Repair,
    is_one_identifier,
    is_standard,
    respelled,
)
from epcis_repo.formats.to_epcis2 import WRAPPERS
from epcis_repo.formats.xml.layout import ENTRIES, TIMES, XML_2
from epcis_repo.model.events.cbv import DISPOSITION, ERROR_REASON, SENSOR_TERMS, VOCABULARIES, Vocabulary
from epcis_repo.model.events.event import (
    ACTIONS,
    METADATA,
    REPORT,
    SENSOR_NUMBERS,
    SENSOR_TIMES,
    STANDARD_FIELDS,
    STANDARD_TYPES,
    VENDOR,
    Shape,
)
from epcis_repo.model.events.extension_values import parse_number
from epcis_repo.model.identifiers.tags import TAG_HEX, epc_in_hex
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.loose_times import exact_offset, exact_time, offset_in, with_zone
from epcis_repo.model.query.parameters import QUANTITY_SUBJECTS
from epcis_repo.model.readings import UNSPECIFIED
from epcis_repo.model.times import OFFSET

Note = Callable[[Place, str], None]

_EPC_LISTS = [name for name, _, shape in STANDARD_FIELDS.values() if shape is Shape.EPCS]
# The keys of each standard object, by the key that holds it.
_CLOSED: dict[str, Collection[str]] = {
    **dict.fromkeys(QUANTITY_SUBJECTS, ("epcClass", "quantity", "uom")),
    **{name: ("type", entry) for name, entry in ENTRIES.items()},
    "persistentDisposition": ("set", "unset"),
}
_OPEN: dict[str, Collection[str]] = {
    "": ("type", *TIMES, *STANDARD_FIELDS),
    "readPoint": ("id",),
    "bizLocation": ("id",),
    "errorDeclaration": ("declarationTime", "reason", "correctiveEventIDs"),
    "sensorElementList": ("sensorMetadata", "sensorReport"),
    "sensorMetadata": METADATA,
    "sensorReport": REPORT,
    "ilmd": (),
}
_LISTS = {*_EPC_LISTS, *QUANTITY_SUBJECTS, *ENTRIES, "sensorElementList", "sensorReport", "correctiveEventIDs"}
_LISTS |= {"set", "unset"}
# A binding of XML wraps a list's entries in their element's name, and gives an element's text a key.
_ELEMENT_NAMES = {
    **dict.fromkeys(_EPC_LISTS, "epc"),
    **dict.fromkeys(QUANTITY_SUBJECTS, "quantityElement"),
    **ENTRIES,
    "sensorElementList": "sensorElement",
    "correctiveEventIDs": "correctiveEventID",
}
_TEXT_KEYS = ("#text", "__text", "_text", "_", "$", "value", "content")
_ATTRIBUTE_MARKS = "@_-"
_TEXTS = ("action", "uom", "stringValue", "hexBinaryValue", "eventTimeZoneOffset")
_TIMES = ("eventTime", "recordTime", "declarationTime", *SENSOR_TIMES)
_TERMS = {name: VOCABULARIES[name] for name in ("bizStep", "disposition")}
_TERMS |= {"set": DISPOSITION, "unset": DISPOSITION, "reason": ERROR_REASON}
_NO_ZONE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?")
_UNIT_CODE = re.compile("[A-Za-z0-9]{2,3}")


def normalise(event: Json, note: Note) -> None:
    """Rewrites what XML allows, and so needs no permission: a time with no zone, and a nil quantity."""
    time, offset = event.get("eventTime"), event.get("eventTimeZoneOffset")
    if isinstance(time, str) and isinstance(offset, str) and OFFSET.fullmatch(offset) and _NO_ZONE.fullmatch(time):
        note(("eventTime",), NO_ZONE)
        event["eventTime"] += offset
    for name in QUANTITY_SUBJECTS:
        for number, entry in enumerate(as_list(event.get(name))):
            if isinstance(entry, dict) and entry.get("quantity", 0) is None:
                note((name, number, "quantity"), "is null, which JSON says by leaving it out, and was left out")
                del entry["quantity"]


def repair_type(holder: Json, note: Note) -> None:
    """Of an event or of a document."""
    for key in ("isA", "@type"):
        if key in holder and holder.setdefault("type", holder[key]) == holder[key]:
            note((key,), Repair.JSON_DRAFT)
            del holder[key]
    if isinstance(kind := holder.get("type"), str) and (right := respelled(kind, STANDARD_TYPES)):
        note(("type",), Repair.SPELLING)
        holder["type"] = right


def repair_event(event: Json, note: Note) -> None:
    repair_type(event, note)
    is_vendors = event.get("type") not in STANDARD_TYPES
    if not is_vendors:
        _unwrap(event, note)
        _drop_unset_fields_of_other_types(event, note)
    _EventRepair(event, note).mend(event, (), ("type", *TIMES, "eventID") if is_vendors else None)
    is_sensed = event.get("type") == "ObjectEvent" and event.get("sensorElementList") and "readPoint" in event
    has_goods = "epcList" in event or event.get("quantityList")
    if event.get("type") in ("ObjectEvent", "TransactionEvent") and not (has_goods or is_sensed):
        note((), Repair.NO_LIST)
        event["epcList"] = []
    if event.get("type") == "ObjectEvent" and "ilmd" in event and event.get("action") in ("OBSERVE", "DELETE"):
        note(("ilmd",), "belongs only in an event whose action is ADD, and is kept as epcis:ilmd")
        event["epcis:ilmd"] = event.pop("ilmd")


def _unwrap(event: Json, note: Note) -> None:
    """A conversion from XML may have kept its wrappers."""
    for name in WRAPPERS:
        while isinstance(inner := event.get(name), dict) and event.keys().isdisjoint(inner.keys() - {name}):
            note((name,), Repair.WRAPPER)
            event.update(event.pop(name))


def _drop_unset_fields_of_other_types(event: Json, note: Note) -> None:
    """A program with one class for all events writes every type's fields."""
    layouts = XML_2.layouts
    own = layouts[event["type"]].fields if event["type"] in layouts else STANDARD_FIELDS
    for key in [key for key in event if key not in own and any(key in each.fields for each in layouts.values())]:
        if _says_nothing(event[key]):
            note((key,), Repair.EMPTY)
            del event[key]


def _says_nothing(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_says_nothing, value.values() if isinstance(value, dict) else value))
    return value in (None, "")


class _EventRepair:
    """Goes through one event's standard objects."""

    def __init__(self, event: Json, note: Note) -> None:
        self._event = event
        self._note = note
        self._zone = ""

    def mend(self, holder: Json, place: Place, only: Collection[str] | None = None) -> None:
        kind = next((step for step in reversed(place) if isinstance(step, str)), "")
        allowed = only or _CLOSED.get(kind) or _OPEN[kind]
        for key in list(holder):
            if (right := respelled(key, allowed)) and right not in holder:
                self._note((*place, key), Repair.SPELLING)
                holder[right] = holder.pop(key)
        if not place:
            self._offset()
        for key in list(holder):
            if key in allowed:
                self._field(holder, kind, (*place, key))
            elif not only and kind not in ("readPoint", "bizLocation"):
                self._vendors(holder, kind, (*place, key))
        if kind == "sensorReport" and "type" not in holder:
            self._note(place, Repair.JSON_UNTYPED_REPORT)
            holder["type"] = UNSPECIFIED

    def _offset(self) -> None:
        event, name = self._event, "eventTimeZoneOffset"
        if event.get(name) in (None, ""):
            if own := offset_in(exact_time(str(event.get("eventTime"))) or ""):
                self._note((), Repair.NO_OFFSET)
                event[name] = own
        elif (exact := exact_offset(str(event[name]))) and exact != event[name]:
            self._note((name,), Repair.OFFSET)
            event[name] = exact
        self._zone = exact_offset(str(event.get(name))) or ""

    def _vendors(self, holder: Json, kind: str, place: Place) -> None:
        key = str(place[-1])
        if key == "@context":
            return
        is_lone_epc = not kind and key.lower() == "epc"
        if is_lone_epc or (kind != "ilmd" and is_standard(key) and not (kind and key in WRAPPERS)):
            if _says_nothing(holder[key]):
                self._note(place, Repair.EMPTY)
                del holder[key]
            return
        name = key if as_uri(key) == key else f"{VENDOR}:{quote(key.lstrip('@'), '')}"
        if kind in _CLOSED:
            self._note(place, Repair.MISPLACED)
            entry = holder.get("epcClass") or holder.get(ENTRIES.get(kind, ""))
            self._keep(kind, entry, name, holder.pop(key))
        elif name != key and name not in holder:
            self._note(place, Repair.NO_NAMESPACE)
            holder[name] = holder.pop(key)

    def _keep(self, field: str, entry: object, name: str, value: object) -> None:
        kept = {f"{VENDOR}:{FOUND_IN}": field, **({f"{VENDOR}:{BELONGS_TO}": entry} if entry else {}), name: value}
        key = f"{VENDOR}:{MISPLACED}"
        self._event[key] = [*as_list(self._event[key]), kept] if key in self._event else kept

    def _field(self, holder: Json, kind: str, place: Place) -> None:
        key = str(place[-1])
        value = holder[key]
        is_empty = value in (None, {}) or (value == "" and key != "stringValue")
        if is_empty or (value == [] and key in ("set", "unset")):
            self._note(place, Repair.EMPTY)
            del holder[key]
        elif key == "recordTime" and not exact_time(str(value)):
            self._note(place, Repair.RECORD_TIME)
            del holder[key]
        elif key == "certificationInfo" and any(isinstance(each, dict) for each in as_list(value)):
            self._note(place, Repair.MISPLACED)
            self._keep(key, None, f"{VENDOR}:{key}", holder.pop(key))
        elif key in _LISTS or (key == "certificationInfo" and isinstance(value, list)):
            holder[key] = self._list(value, kind, place)
        else:
            holder[key] = self._value(value, kind, place)

    def _list(self, value: Any, kind: str, place: Place) -> Any:
        if (unwrapped := _as_json_has_it(str(place[-1]), value)) != value:
            self._note(place, Repair.WRAPPER)
            value = unwrapped
        if not isinstance(value, list):
            if isinstance(value, str) and not is_one_identifier(value) and place[-1] in _EPC_LISTS:
                return value  # it may be several
            self._note(place, Repair.LONE_ENTRY)
        entries = []
        for number, entry in enumerate(as_list(value)):
            if entry in (None, "", {}):
                self._note((*place, number), Repair.EMPTY)
            else:
                entries.append(self._value(entry, kind, (*place, number)))
        is_set = place[-1] in ("epcList", "inputEPCList", "outputEPCList", "set", "unset")
        if is_set and all(isinstance(each, str) for each in entries) and len(set(entries)) < len(entries):
            self._note(place, Repair.JSON_TWICE)
            return list(dict.fromkeys(entries))
        return entries

    def _value(self, value: Any, kind: str, place: Place) -> Any:
        key = next(step for step in reversed(place) if isinstance(step, str))
        if key in ("readPoint", "bizLocation") and isinstance(value, str):
            self._note(place, Repair.BARE_PLACE)
            value = {"id": value}
        if key == "bizTransactionList" and isinstance(value, str):
            self._note(place, Repair.JSON_TYPE)
            value = {"bizTransaction": value}
        if key in _CLOSED or key in _OPEN:
            if isinstance(value, dict):
                self.mend(value, place)
            return value
        if isinstance(value, dict | list) or (key == "type" and not kind):
            return value
        mended, repair = self._plain_value(value, kind, key)
        if mended != value or type(mended) is not type(value):
            self._note(place, repair)
        return mended

    def _plain_value(self, value: Any, kind: str, key: str) -> tuple[object, str]:
        text = value.strip() if isinstance(value, str) else str(value).lower()
        if key in _TIMES:
            exact = exact_time(text)
            return (with_zone(exact, self._zone) if exact else value), NO_ZONE if exact == value else Repair.TIME
        if key in ("quantity", *SENSOR_NUMBERS):
            with suppress(ValueError):
                return parse_number(text) if isinstance(value, str) else value, Repair.JSON_TYPE
            return value, ""
        if key == "booleanValue":
            return {"true": True, "1": True, "false": False, "0": False}.get(text.lower(), value), Repair.JSON_TYPE
        if key == "action" or (key == "uom" and kind in QUANTITY_SUBJECTS):
            is_known = text.upper() in ACTIONS if key == "action" else _UNIT_CODE.fullmatch(text)
            return text.upper() if is_known else value, Repair.CAPITALS
        if key in _TEXTS:
            return value if isinstance(value, str) else text, Repair.JSON_TYPE
        if isinstance(value, bool):
            return value, ""
        if vocabulary := _vocabulary_of(kind, key):
            return vocabulary.in_json(text), Repair.JSON_TERM
        if (key in _EPC_LISTS or key == "parentID") and (tag := TAG_HEX.fullmatch(text)):
            with suppress(ValueError):
                return epc_in_hex(tag[1]), Repair.JSON_TAG_HEX
        return as_uri(text), Repair.NOT_A_URI


def _as_json_has_it(list_name: str, value: Any) -> Any:
    """A list that a binding of XML has written, without its wrappers. Any other value stays as it is."""
    element = _ELEMENT_NAMES.get(list_name)
    if element is None or not isinstance(value, dict | list):
        return value
    if isinstance(value, list):
        return [entry for each in value for entry in _entries_in(list_name, each)]
    if value.keys() != {element} or (list_name in ENTRIES and isinstance(value[element], str)):
        return value
    if isinstance(value[element], str):
        return value[element]  # it may be several, so it is judged as any lone text is
    return _entries_in(list_name, value)


def _entries_in(list_name: str, value: Any) -> list[Any]:
    element = _ELEMENT_NAMES[list_name]
    if not isinstance(value, dict):
        return [value]
    if value.keys() == {element} and not (list_name in ENTRIES and isinstance(value[element], str)):
        return [entry for each in as_list(value[element]) for entry in _entries_in(list_name, each)]
    texts = [key for key in _TEXT_KEYS if key in value]
    if len(texts) != 1 or element in value:
        return [value]
    if list_name in ENTRIES:
        names = {texts[0]: element} | {f"{mark}type": "type" for mark in _ATTRIBUTE_MARKS if "type" not in value}
        renamed = {names.get(key, key): each for key, each in value.items()}
        return [renamed if len(renamed) == len(value) else value]
    is_only_text = len(value) == 1 and element in ("epc", "correctiveEventID")
    return [value[texts[0]] if is_only_text else value]


def _vocabulary_of(kind: str, key: str) -> Vocabulary | None:
    if kind == "sensorReport":
        return SENSOR_TERMS.get(key)
    return VOCABULARIES.get(kind) if key == "type" else _TERMS.get(key)
