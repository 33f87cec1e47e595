"""Mends the mistakes in JSON that have one possible meaning. Each is reported, and none drops a value."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from epcis_repo.formats.jsonld.contexts import CONTEXT, Json
from epcis_repo.formats.jsonld.schema import DOCUMENTS
from epcis_repo.formats.jsonld.validator import Place
from epcis_repo.model.cbv import DISPOSITION, ERROR_REASON, SENSOR_TERMS, VOCABULARIES, Vocabulary
from epcis_repo.model.events import ACTIONS, METADATA, REPORT, SENSOR_NUMBERS, STANDARD_FIELDS, VENDOR
from epcis_repo.model.extension_values import parse_number
from epcis_repo.model.query.parameters import QUANTITY_SUBJECTS

Note = Callable[[Place, str], None]

_TIMES = ("type", "eventTime", "recordTime", "eventTimeZoneOffset")
# A key that is one of these but for its case is a slip of the pen or a misplaced field, not a vendor's own.
_STANDARD_KEYS = {name.lower() for name in (*_TIMES, *STANDARD_FIELDS, "sensorReport", "sensorMetadata")}
_WITH_NUMBERS = (*QUANTITY_SUBJECTS, "sensorReport")
_PLAIN_KEY = re.compile(r"[A-Za-z_][\w.-]*", re.ASCII)


def repair_document(document: Json, note: Note) -> None:
    """The envelope is stored as sent, so these repairs need only show that nothing else is wrong with it."""
    for name, value in (("@context", CONTEXT), ("schemaVersion", "2.0"), ("creationDate", "2000-01-01T00:00:00Z")):
        if name not in document and name in DOCUMENTS[document["type"]]["required"]:
            note((), f"has no {name}, which is not needed to read it")
            document[name] = value
    if type(document.get("schemaVersion")) in (int, float):
        note(("schemaVersion",), "was made a string")
        document["schemaVersion"] = str(document["schemaVersion"])
    if str(document.get("id")).startswith("_:"):
        note(("id",), "is a blank node, which is no URI; kept as sent")
        del document["id"]
    header = document.get("epcisHeader")
    if isinstance(header, dict) and "vocabularyList" in header and "epcisMasterData" not in header:
        note(("epcisHeader", "vocabularyList"), "was moved into epcisMasterData")
        header["epcisMasterData"] = {"vocabularyList": header.pop("vocabularyList")}


def repair_event(event: Json, note: Note) -> None:
    """Leaves alone what it cannot be sure of, for the validator to refuse."""
    for name in [name for name, value in event.items() if name in STANDARD_FIELDS and value in (None, "", {})]:
        note((name,), "was empty, which the schema does not allow, and was left out")
        del event[name]
    action = event.get("action")
    if isinstance(action, str) and action not in ACTIONS and action.upper() in ACTIONS:
        note(("action",), "was put in capitals")
        event["action"] = action.upper()
    if event.get("type") in ("ObjectEvent", "TransactionEvent") and not event.keys() & {"epcList", "quantityList"}:
        note((), "had no epcList, and was given an empty one")
        event["epcList"] = []
    for name in ("epcList", "inputEPCList", "outputEPCList"):
        epcs = event.get(name)
        if isinstance(epcs, list) and all(isinstance(epc, str) for epc in epcs) and len(set(epcs)) < len(epcs):
            note((name,), "had an EPC twice, and now has it once")
            event[name] = list(dict.fromkeys(epcs))
    for name in ("readPoint", "bizLocation"):
        if isinstance(event.get(name), str):
            note((name,), "was its identifier alone, which was put in an id")
            event[name] = {"id": event[name]}
    _qualify(event, (), (), note)
    for place, holder in _objects(event, ()):
        _repair_values(holder, place, note)


def _objects(value: Any, place: Place) -> Iterator[tuple[Place, Json]]:
    """The event's standard objects, itself included."""
    if isinstance(value, dict):
        yield place, value
        for key, inner in value.items():
            if key.lower() in _STANDARD_KEYS and place[:1] != ("ilmd",):
                yield from _objects(inner, (*place, key))
    elif isinstance(value, list) and place and not isinstance(place[-1], int):
        for number, item in enumerate(value):
            yield from _objects(item, (*place, number))


def _repair_values(holder: Json, place: Place, note: Note) -> None:
    kind = next((step for step in reversed(place) if isinstance(step, str)), "")
    terms: dict[str, Vocabulary] = {}
    if not kind:
        terms = {name: VOCABULARIES[name] for name in ("bizStep", "disposition")}
    elif kind == "persistentDisposition":
        terms = {"set": DISPOSITION, "unset": DISPOSITION}
    elif kind in VOCABULARIES:
        terms = {"type": VOCABULARIES[kind]}
    elif kind == "errorDeclaration":
        terms = {"reason": ERROR_REASON}
        _qualify(holder, ("declarationTime", "reason", "correctiveEventIDs"), place, note)
    elif kind in ("ilmd", "sensorElementList", "sensorMetadata", "sensorReport"):
        terms = SENSOR_TERMS if kind == "sensorReport" else {}
        _qualify(holder, () if kind == "ilmd" else METADATA + REPORT, place, note)
    for name in terms.keys() & holder.keys():
        given = holder[name] if isinstance(holder[name], list) else [holder[name]]
        words = [
            terms[name].word(each) if isinstance(each, str) and terms[name].knows(each) else each for each in given
        ]
        if words != given:
            note((*place, name), "was written as JSON spells a standard term")
            holder[name] = words if isinstance(holder[name], list) else words[0]
    if kind in _WITH_NUMBERS:
        for name in holder.keys() & {"quantity", *SENSOR_NUMBERS}:
            if isinstance(holder[name], str):
                with suppress(ValueError):
                    holder[name] = parse_number(holder[name])
                    note((*place, name), "was made a number")


def _qualify(holder: Json, standard: tuple[str, ...], place: Place, note: Note) -> None:
    known = {name.lower() for name in standard} | (set() if place == ("ilmd",) else _STANDARD_KEYS)
    for key in list(holder):
        if _PLAIN_KEY.fullmatch(key) and key.lower() not in known and f"{VENDOR}:{key}" not in holder:
            note((*place, key), f"has no prefix, and was given {VENDOR}:")
            holder[f"{VENDOR}:{key}"] = holder.pop(key)
