"""Rewrites to valid form what needs no permission: padded values, 1.0's wrappers and the sensor dialect."""

from lxml import etree

from epcis_repo.formats.xml.editing import Note, child_named, put_in_order, remove, typed_elements, unwrap
from epcis_repo.formats.xml.layout import TIMES, XML_1, Edition
from epcis_repo.formats.xml.names import XSI_TYPE, Element, namespace_of, tag_of, trimmed
from epcis_repo.model.events.event import SENSOR_TIMES, XSI

_EVENT_VALUES = (
    "eventTime",
    "recordTime",
    "action",
    "quantity",
    "errorDeclaration/declarationTime",
    "baseExtension/errorDeclaration/declarationTime",
)
_NIL_QUANTITIES = etree.XPath(
    "(* | extension/*)/quantityElement/quantity[@xsi:nil = 'true' or @xsi:nil = '1'][not(node())]",
    namespaces={"xsi": XSI},
)
_KEEP_WHITESPACE = ("string", "normalizedString", "anyType", "anySimpleType")


def trim_typed_values(root: Element) -> None:
    """XSD ignores whitespace around a value of any type but a string. libxml2 forgets that for times and ints."""
    for element in typed_elements(root):
        if not len(element) and trimmed(element.get(XSI_TYPE)).rpartition(":")[2] not in _KEEP_WHITESPACE:
            element.text = trimmed(element.text)


def normalise(event: Element, edition: Edition, note: Note, *, version_1_0: bool) -> None:
    """Rewrites an event that is valid as sent, but not in a form that libxml2 and the edition's schema take."""
    trim_typed_values(event)
    for path in _EVENT_VALUES:
        for element in event.iterfind(path):
            element.text = trimmed(element.text)
    if edition is not XML_1:
        for part in event.iterfind("sensorElementList/sensorElement/*"):
            for name in set(SENSOR_TIMES).intersection(part.keys()):
                part.set(name, trimmed(part.get(name)))
        return
    for quantity in _NIL_QUANTITIES(event):
        note(quantity, "is nil, which EPCIS 1.2 says by leaving it out, and was left out")
        remove(quantity)
    layout = edition.layouts.get(tag_of(event))
    if event.tag == "AssociationEvent" and layout:
        # The 1.2 schema does not know this type, so any order is valid.
        order = (*TIMES, "baseExtension", *layout.fields, *edition.later)
        put_in_order(event, order, lambda element, message: None)
    if version_1_0 and layout:
        nest_unknown(event.find("baseExtension"), edition.base_wrapped)
        if layout.wrapped:
            nest_unknown(event.find("extension"), layout.wrapped)


def nest_unknown(wrapper: Element | None, known: tuple[str, ...]) -> None:
    """1.0 allows anything in a wrapper. 1.2 has given it fields, and keeps a further wrapper for the rest."""
    if wrapper is not None:
        for child in list(wrapper):
            if not namespace_of(child) and child.tag not in (*known, "extension"):
                child_named(wrapper, "extension").append(child)


def rewrite_sensor_dialect(event: Element, note: Note) -> None:
    """Its unsigned offset is a valid string to the schema, so the event reader deals with that."""
    for entry in event.findall("bizTransactionList/bizTransactionType"):
        following = entry.getnext()
        pairs_up = following is not None and following.tag == "bizTransaction" and "type" not in following.attrib
        if not (len(entry) or entry.attrib or pairs_up):
            note(entry, "sensor dialect: was rewritten as a <bizTransaction> with this type and no value")
            entry.tag = "bizTransaction"
            entry.set("type", trimmed(entry.text))
            entry.text = None
    for wrapper in event.findall("extensions"):
        if not (wrapper.attrib or trimmed(wrapper.text)):
            note(wrapper, "sensor dialect: the wrapper was removed, and its fields are the event's own extensions")
            unwrap(wrapper)
