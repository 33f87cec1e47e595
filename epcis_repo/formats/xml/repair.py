"""Mends the vendor mistakes in an event that have one possible meaning. Each is reported, and none drops a value."""

import re

from lxml import etree

from epcis_repo.formats.to_epcis2 import WRAPPERS
from epcis_repo.formats.xml.editing import (
    Note,
    child_named,
    drop_epcis_namespace,
    give_vendor_namespace,
    loose_text_note,
    put_in_order,
    remove,
    take_loose_text,
    typed_elements,
    unwrap,
)
from epcis_repo.formats.xml.layout import ENTRIES, TIMES, XML_1, Edition
from epcis_repo.formats.xml.names import XSI_TYPE, Element, namespace_of, tag_of, trimmed
from epcis_repo.model.events import ACTIONS, STANDARD_FIELDS, STANDARD_TYPES, VENDOR, XSD, Shape

_LISTS = [name for name, _, shape in STANDARD_FIELDS.values() if shape in (Shape.EPCS, Shape.QUANTITIES)]
_LISTS += ENTRIES
_INNER_ORDER = {
    "readPoint": ("id", "extension"),
    "bizLocation": ("id", "extension"),
    "errorDeclaration": ("declarationTime", "reason", "correctiveEventIDs", "extension"),
    "ilmd": ("extension",),
}
_INNER_NAMES = ("epc", "quantityElement", "bizTransactionType", "extensions", *ENTRIES.values())
# A name that is one of these but for its case is a slip of the pen or a misplaced field, not a vendor's own.
_STANDARD_NAMES = {name.lower() for name in (*TIMES, *WRAPPERS, *STANDARD_FIELDS, *_INNER_NAMES, *STANDARD_TYPES)}
_LOOSE_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(?:(Z)|([+-]\d\d):?(\d\d))?", re.ASCII)


def repair_event(event: Element, edition: Edition, note: Note) -> None:
    """Leaves alone what it cannot be sure of, for the validator to refuse."""
    drop_epcis_namespace(event, edition.namespace, note)
    _bind_types(event, note)
    layout = edition.layouts.get(tag_of(event))
    if layout is None:
        put_in_order(event, TIMES, note)
        return
    _place_fields(event, edition, note)
    fields = [child for parent in (event, *_wrappers(event)) for child in parent if child.tag in STANDARD_FIELDS]
    for field in fields:
        _repair_field(event, field, note)
    for wrapper in (event, *_wrappers(event), *event.iterfind("extension/extension")):
        _keep_loose_text(event, wrapper, note)
    for element in (
        *event.iterchildren("eventTime", "recordTime"),
        *event.iterfind(".//errorDeclaration/declarationTime"),
    ):
        _repair_time(element, note)
    if layout.required_list and event.find(layout.required_list) is None:
        note(event, f"had no <{layout.required_list}>, and was given an empty one")
        etree.SubElement(event, layout.required_list)
    for wrapper in _wrappers(event):
        known = edition.base_wrapped if wrapper.tag == "baseExtension" else layout.wrapped
        if known:
            _drop_if_empty(wrapper.find("extension"), note)
            put_in_order(wrapper, (*known, "extension"), note)
        else:
            _drop_if_empty(wrapper, note)
    put_in_order(event, (*TIMES, *edition.shared, "baseExtension", *layout.fields, *edition.later, "extension"), note)


def _wrappers(event: Element) -> list[Element]:
    return list(event.iterchildren(*WRAPPERS))


def _bind_types(event: Element, note: Note) -> None:
    for element in typed_elements(event):
        prefix, _, name = trimmed(element.get(XSI_TYPE)).rpartition(":")
        if prefix in ("xs", "xsd") and prefix not in element.nsmap and name.isalnum() and name[0].isalpha():
            note(element, f"its xsi:type uses the undeclared prefix {prefix}, which was taken for XML Schema")
            element.set(XSI_TYPE, etree.QName(XSD, name))


def _place_fields(event: Element, edition: Edition, note: Note) -> None:
    """Moves each field into the wrapper where the edition wants it, or out of the one where it does not."""
    for name in WRAPPERS:
        _merge_repeats(event, name, note)
    if edition is not XML_1:
        for nested in event.findall("extension/extension"):
            note(nested, "is a wrapper of EPCIS 1.2, and was removed")
            unwrap(nested)
    for parent in (event, *_wrappers(event)):
        for child in list(parent):
            home = _home(event, parent, child, edition, note)
            if home is not parent:
                place = "the event itself" if home is event else f"<{tag_of(home)}>"
                note(child, f"was moved into {place}, where EPCIS {edition.version} has it")
                remove(child)
                home.append(child)
    for name in _LISTS:
        for parent in (event, *_wrappers(event)):
            _merge_repeats(parent, name, note)


def _home(event: Element, parent: Element, child: Element, edition: Edition, note: Note) -> Element:
    name, layout = tag_of(child), edition.layouts[tag_of(event)]
    if name in layout.wrapped:
        return child_named(event, "extension")
    if name in edition.base_wrapped:
        return child_named(event, "baseExtension")
    if namespace_of(child):
        return event if edition is XML_1 else parent
    if name in (*TIMES, *edition.shared, *layout.fields):
        return event
    if name in edition.later:
        if event.tag == "AssociationEvent":
            return parent
        wrapper = child_named(event, "extension")
        return child_named(wrapper, "extension") if layout.wrapped else wrapper
    already_valid = edition is XML_1 and parent.tag == "extension" and not layout.wrapped
    if already_valid or name.lower() in _STANDARD_NAMES:
        return parent
    give_vendor_namespace(child, note)
    return event


def _merge_repeats(parent: Element, name: str, note: Note) -> None:
    first, *repeats = parent.findall(name) or [parent]
    for repeat in repeats:
        if not (repeat.attrib or trimmed(repeat.text)):
            note(repeat, "stood twice, and the two were joined")
            first.extend(list(repeat))
            remove(repeat)


def _repair_field(event: Element, field: Element, note: Note) -> None:
    name = tag_of(field)
    text = trimmed(field.text)
    if name == "action" and text != text.upper() and text.upper() in ACTIONS:
        note(field, "was put in capitals")
        field.text = text.upper()
    elif name == "persistentDisposition":
        put_in_order(field, ("unset", "set"), note)
    elif name == "sensorElementList":
        for element in field.iterchildren("sensorElement"):
            put_in_order(element, ("sensorMetadata", "sensorReport", "extension"), note)
        _drop_if_empty(field, note)
    elif name in _INNER_ORDER:
        _repair_container(event, field, note)
    elif name in _LISTS:
        # Text alone in a list may be its one entry, untagged: that is for the sender to say.
        if len(field):
            _keep_loose_text(event, field, note)
        for entry in field.iterchildren("quantityElement"):
            for part in entry.findall("uom") + entry.findall("quantity"):
                _drop_if_empty(part, note)
            put_in_order(entry, ("epcClass", "quantity", "uom"), note)
        if name in ENTRIES:
            _drop_if_empty(field, note)


def _repair_container(event: Element, field: Element, note: Note) -> None:
    order = _INNER_ORDER[tag_of(field)]
    if "id" in order and not len(field):
        if text := trimmed(field.text):
            note(field, "held its identifier as text, which was put in an <id>")
            field.text = None
            etree.SubElement(field, "id").text = text
        _drop_if_empty(field, note)
        return
    _keep_loose_text(event, field, note)
    _drop_if_empty(field.find("extension"), note)
    for child in field:
        if not namespace_of(child) and tag_of(child).lower() not in {name.lower() for name in order}:
            give_vendor_namespace(child, note)
    put_in_order(field, order, note)


def _keep_loose_text(event: Element, wrapper: Element, note: Note) -> None:
    for text in list(take_loose_text(wrapper)):
        note(wrapper, loose_text_note(text, f"as the extension field {VENDOR}#text"))
        etree.SubElement(event, f"{{{VENDOR}}}text").text = text


def _drop_if_empty(element: Element | None, note: Note) -> None:
    if element is not None and not (len(element) or element.attrib or trimmed(element.text)):
        note(element, "was empty, which the schema does not allow, and was left out")
        remove(element)


def _repair_time(element: Element, note: Note) -> None:
    if loose := _LOOSE_TIME.fullmatch(text := trimmed(element.text)):
        day, minute, second, utc, zone_hour, zone_minute = loose.groups()
        element.text = f"{day}T{minute}{second or ':00'}{f'{zone_hour}:{zone_minute}' if zone_hour else utc or ''}"
        if element.text != text:
            note(element, "was rewritten in the form 2024-05-02T07:15:00+02:00")
