"""Finds the events and the master data of a JSON document whose wrapping is not the standard's."""

from collections.abc import Iterator
from typing import Any

from epcis_repo.formats.jsonld.contexts import CONTEXT, Json
from epcis_repo.formats.jsonld.repair import Note, repair_type
from epcis_repo.formats.jsonld.schema import DOCUMENTS
from epcis_repo.formats.repairs import ANY_TIME, Repair
from epcis_repo.model.events.event import STANDARD_TYPES
from epcis_repo.model.identifiers.uris import as_uri

_MASTER_DATA_KEYS = {
    key.lower(): key for key in ("type", "vocabularyElementList", "id", "attributes", "attribute", "children")
}


def is_event(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    return value.get("type") in STANDARD_TYPES or "eventtime" in map(str.lower, value)


def take_stray_events(value: Any) -> Iterator[Json]:
    """Removes and yields the outermost events below `value`. One under its type's name, as in XML, gets that type."""
    if not isinstance(value, dict | list):
        return
    keys: list[Any] = list(value if isinstance(value, dict) else range(len(value)))
    for key in (each for each in keys if each not in ("vocabularyList", "@context")):
        found = [value[key]] if is_event(value[key]) else list(take_stray_events(value[key]))
        if is_event(value[key]):
            value[key] = None
        yield from ({"type": key, **event} if key in STANDARD_TYPES else event for event in found)


def vocabularies_in(value: Any) -> Iterator[Any]:
    if isinstance(value, dict) and "vocabularyelementlist" in map(str.lower, value):
        yield _respelled(value)
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from vocabularies_in(inner)


def _respelled(holder: Json) -> Json:
    return {_MASTER_DATA_KEYS.get(key.lower(), key): value for key, value in holder.items()}


def has_values(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(has_values, value.values() if isinstance(value, dict) else value))
    return value is not None


def repair_frame(document: Json, note: Note) -> None:
    """The envelope is stored as sent, so these repairs need only show that nothing else is wrong with it."""
    repair_type(document, note)
    required = DOCUMENTS.get(str(document.get("type")), {}).get("required", ())
    for name, value in (("@context", CONTEXT), ("schemaVersion", "2.0"), ("creationDate", ANY_TIME)):
        if name not in document and name in required:
            note((), f"{Repair.FRAME}: {name}")
            document[name] = value


def bare_document(vocabularies: list[Any]) -> Json:
    """A valid one, if its master data can be made so."""
    for vocabulary in vocabularies:
        _make_uris(vocabulary, "type")
        for element in _objects_in(vocabulary, "vocabularyElementList"):
            _make_uris(element, "id", "children")
            properties = _objects_in(element, "attributes")
            if properties and len(properties) == len(element["attributes"]):
                element["attributes"] = [one for each in properties for one in _single_values(each)]
    header = {"epcisMasterData": {"vocabularyList": vocabularies}}
    frame = {"@context": CONTEXT, "type": "EPCISDocument", "schemaVersion": "2.0", "creationDate": ANY_TIME}
    return {**frame, "epcisHeader": header, "epcisBody": {"eventList": []}}


def _objects_in(holder: Json, key: str) -> list[Json]:
    if holder.get(key, []) is None:
        del holder[key]
    elif key == "attributes" and isinstance(holder.get(key), dict) and "id" not in holder[key]:
        holder[key] = [{"id": name, "attribute": value} for name, value in holder[key].items()]
    elif isinstance(holder.get(key), dict):
        holder[key] = [holder[key]]
    if not isinstance(listed := holder.get(key), list):
        return []
    listed[:] = [_respelled(each) if isinstance(each, dict) else each for each in listed]
    return [each for each in listed if isinstance(each, dict)]


def _make_uris(holder: Json, *keys: str) -> None:
    for key in keys:
        if isinstance(value := holder.get(key, 0), str):
            holder[key] = [as_uri(value)] if key == "children" else as_uri(value)
        elif isinstance(value, list):
            holder[key] = [as_uri(each) if isinstance(each, str) else each for each in value]
        elif value is None:
            del holder[key]


def _single_values(attribute: Json) -> Iterator[Json]:
    """A list becomes repeated attributes, as XML has it."""
    _make_uris(attribute, "id")
    value = attribute.pop("attribute", None)
    for each in value if isinstance(value, list) and value else [None if value == [] else value]:
        yield (
            attribute if each is None else attribute | {"attribute": str(each).lower() if type(each) is bool else each}
        )
