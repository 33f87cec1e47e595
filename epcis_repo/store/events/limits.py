"""The limit on each value that reaches a shard key, an index or a derived document.

It is checked before a capture is journalled, since a commit that is registered has to be finished.
"""

from collections.abc import Iterator

from epcis_repo.model.events.event import EPC_LISTS, QUANTITY_LISTS, REFERENCE_LISTS
from epcis_repo.model.limits import MAX_NAME_LENGTH
from epcis_repo.store.connection import Document
from epcis_repo.store.events.sensor_elements import sensor_parts

_FIELDS = ("eventType", "readPoint", "bizLocation", "bizStep", "disposition")
_IDS = ("eventID", "transformationID", "parentID", "epcClass")
_OF_SENSORS = ("type", "uom", "component", "deviceID", "chemicalSubstance", "microorganism")


def too_long_in(document: Document) -> str | None:
    """A sentence about the stored event's first value that is over the limit, if there is one."""
    for name, value in _limited_values(document):
        if value and len(value) > MAX_NAME_LENGTH:
            return f"{name} has {len(value):,} characters, and the limit is {MAX_NAME_LENGTH:,}"
    return None


def _limited_values(document: Document) -> Iterator[tuple[str, str | None]]:
    for name in _FIELDS + _IDS:
        yield f"its {name}", document.get(name)
    for lists, keys in ((QUANTITY_LISTS, ("epcClass", "uom")), (REFERENCE_LISTS, ("type", "value"))):
        for name in lists:
            yield from ((f"an entry of its {name}", each.get(key)) for each in document.get(name, ()) for key in keys)
    for name in EPC_LISTS:
        yield from ((f"an EPC of its {name}", epc) for epc in document.get(name, ()))
    for part in sensor_parts(document):
        yield from ((f"a sensor's {name}", part.get(name)) for name in _OF_SENSORS)
    for top in document.get("extensions", ()):
        for field in (top, *top.get("inner", ())):
            yield "an extension's name", field["fieldName"]
            for attribute in field.get("attributes", ()):
                if attribute["name"] in ("uom", "unit"):
                    yield "an extension's unit", attribute["value"]
