"""Keeps the vendors' elements and attributes that stand inside an event's standard fields, where none is allowed."""

from lxml import etree

from epcis_repo.formats.repairs import BELONGS_TO, FOUND_IN, MISPLACED, Repair, is_standard, respelled
from epcis_repo.formats.xml.editing import Note, remove
from epcis_repo.formats.xml.layout import ENTRIES
from epcis_repo.formats.xml.names import XML, Element, local_name, namespace_of, split_name, tag_of, trimmed
from epcis_repo.model.events.event import STANDARD_FIELDS, VENDOR, XSI, Shape

_OF_SHAPE = {Shape.EPCS: ("epc",), Shape.QUANTITIES: ("quantityElement",)}
# The children of each standard element that takes no others. One that is not listed here or below has none.
CLOSED: dict[str, tuple[str, ...]] = {
    **{name: _OF_SHAPE[shape] for name, _, shape in STANDARD_FIELDS.values() if shape in _OF_SHAPE},
    **{name: (entry,) for name, entry in ENTRIES.items()},
    "quantityElement": ("epcClass", "quantity", "uom"),
    "persistentDisposition": ("unset", "set"),
    "correctiveEventIDs": ("correctiveEventID",),
    "sensorElementList": ("sensorElement", "extension"),
}
# And of those that take extensions too.
OPEN: dict[str, tuple[str, ...]] = {
    "readPoint": ("id", "extension"),
    "bizLocation": ("id", "extension"),
    "errorDeclaration": ("declarationTime", "reason", "correctiveEventIDs", "extension"),
    "sensorElement": ("sensorMetadata", "sensorReport", "extension"),
    "ilmd": ("extension",),
}
_WITH_ANY_ATTRIBUTE = ("errorDeclaration", "sensorElement", "sensorMetadata", "sensorReport", "ilmd")


def keep_misplaced(event: Element, element: Element, note: Note) -> None:
    """`element` is a standard one. What is misplaced in it, at any depth, becomes an extension of the event."""
    name = tag_of(element)
    allowed = CLOSED.get(name) or OPEN.get(name, ())
    for child in element if name != "ilmd" else ():
        if right := respelled(tag_of(child), allowed):
            note(child, Repair.SPELLING)
            child.tag = right
    is_understood = not allowed or any(child.tag in allowed for child in element)  # or they may be its entries
    for child in list(element):
        if child.tag in allowed:
            if child.tag != "extension":
                keep_misplaced(event, child, note)
        elif name not in OPEN and (namespace_of(child) or (is_understood and not _may_be_goods(child))):
            note(child, Repair.MISPLACED)
            remove(child)
            child.tag = child.tag if namespace_of(child) else f"{{{VENDOR}}}{local_name(child)}"
            _holder_for(event, element).append(child)
    for key in element.attrib.keys() if name not in _WITH_ANY_ATTRIBUTE else ():
        namespace, local = split_name(key)
        if namespace != XSI and not (key == "type" and name in ENTRIES.values()):
            note(element, f"its attribute {local} {Repair.MISPLACED}")
            tag = key if namespace not in ("", XML) else f"{{{VENDOR}}}{local}"
            etree.SubElement(_holder_for(event, element), tag).text = element.attrib.pop(key)


def _may_be_goods(element: Element) -> bool:
    name = tag_of(element)
    return name != "extension" and (is_standard(name) or "epc" in name.lower())


def _holder_for(event: Element, element: Element) -> Element:
    """It says in which field something stood, and to which entry it belongs."""
    path = [element, *element.iterancestors()]
    field = next(each for each in reversed(path[: path.index(event)]) if not tag_of(each).endswith("xtension"))
    holder = etree.SubElement(event, f"{{{VENDOR}}}{MISPLACED}")
    etree.SubElement(holder, f"{{{VENDOR}}}{FOUND_IN}").text = tag_of(field)
    entry = next((each for each in path if each.tag == "quantityElement"), element)
    if entry is not field and (text := trimmed(entry.findtext("epcClass") or entry.text)):
        etree.SubElement(holder, f"{{{VENDOR}}}{BELONGS_TO}").text = text
    return holder
