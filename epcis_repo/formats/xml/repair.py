"""Mends the vendor mistakes in an event that have one possible meaning. Each is reported, and none drops a value."""

import re
from collections.abc import Iterable
from itertools import takewhile

from lxml import etree

from epcis_repo.formats.repairs import NO_ZONE, Repair, is_one_identifier, is_standard, respelled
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
from epcis_repo.formats.xml.misplaced import CLOSED, OPEN, keep_misplaced
from epcis_repo.formats.xml.names import XSI_TYPE, Element, namespace_of, tag_of, trimmed
from epcis_repo.model.events.event import ACTIONS, SENSOR_TIMES, STANDARD_FIELDS, VENDOR, XSD, Shape
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.loose_times import exact_offset, exact_time, offset_in, with_zone

_LISTS = [name for name, _, shape in STANDARD_FIELDS.values() if shape in (Shape.EPCS, Shape.QUANTITIES)]
_LISTS += ENTRIES
_INNER_NAMES = ("epc", "quantityelement", "biztransactiontype", "extensions", *map(str.lower, ENTRIES.values()))
_IDENTIFIERS = ("epc", "id", "parentID", "epcClass", "eventID", "transformationID", *ENTRIES.values())
_REFUSED_IN_A_URI = re.compile(r"%(?![0-9A-Fa-f]{2})|#.*#|[\[\]]")


def repair_event(event: Element, edition: Edition, note: Note) -> None:
    """Leaves alone what it cannot be sure of, for the validator to refuse."""
    drop_epcis_namespace(event, edition.namespace, note)
    _bind_types(event, note)
    layout = edition.layouts.get(tag_of(event))
    _respell_fields(event, STANDARD_FIELDS if layout else (), note)
    moved = _place_fields(event, edition, note) if layout else []
    _repair_times(event, note)
    if layout is None:
        put_in_order(event, TIMES, note)
        return
    fields = [child for parent in (event, *_wrappers(event)) for child in parent]
    for field in (each for each in fields if each.tag in STANDARD_FIELDS or each.tag in TIMES):
        keep_misplaced(event, field, note)
        _repair_field(event, field, note)
    for wrapper in (event, *_wrappers(event), *event.iterfind("extension/extension")):
        _keep_loose_text(event, wrapper, note)
    if layout.required_list and event.find(layout.required_list) is None:
        note(event, Repair.NO_LIST)
        etree.SubElement(event, layout.required_list)
    for wrapper in _wrappers(event):
        known = edition.base_wrapped if wrapper.tag == "baseExtension" else layout.wrapped
        if known:
            _drop_if_empty(wrapper.find("extension"), note)
            put_in_order(wrapper, (*known, "extension"), note, moved)
        else:
            _drop_if_empty(wrapper, note)
    order = (*TIMES, *edition.shared, "baseExtension", *layout.fields, *edition.later, "extension")
    put_in_order(event, order, note, moved)


def _respell_fields(event: Element, fields: Iterable[str], note: Note) -> None:
    for parent in (event, *_wrappers(event)):
        for child in parent:
            if (right := respelled(tag_of(child), (*TIMES, *WRAPPERS, *fields))) and parent.find(right) is None:
                note(child, Repair.SPELLING)
                child.tag = right


def _wrappers(event: Element) -> list[Element]:
    return list(event.iterchildren(*WRAPPERS))


def _bind_types(event: Element, note: Note) -> None:
    for element in typed_elements(event):
        prefix, _, name = trimmed(element.get(XSI_TYPE)).rpartition(":")
        if prefix in ("xs", "xsd") and prefix not in element.nsmap and name.isalnum() and name[0].isalpha():
            note(element, Repair.XML_PREFIX)
            element.set(XSI_TYPE, etree.QName(XSD, name))


def _place_fields(event: Element, edition: Edition, note: Note) -> list[Element]:
    """Moves each field into the wrapper where the edition wants it, or out of one. Returns those that it has moved."""
    moved = []
    for name in WRAPPERS:
        _merge_repeats(event, name, note)
    if edition is not XML_1:
        for nested in event.findall("extension/extension"):
            note(nested, Repair.WRAPPER)
            unwrap(nested)
    else:
        moved += _free_vendors_fields(event, note)
    for parent in (event, *_wrappers(event)):
        for child in list(parent):
            home = _home(event, parent, child, edition, note)
            if home is not parent:
                note(child, Repair.WRAPPER)
                remove(child)
                home.append(child)
                moved.append(child)
    for name in _LISTS:
        for parent in (event, *_wrappers(event)):
            _merge_repeats(parent, name, note)
    return moved


def _free_vendors_fields(event: Element, note: Note) -> list[Element]:
    """EPCIS 1.x keeps the inner wrappers for its own later versions. A vendor's field goes to what they belong to."""
    owners = [event, *(each for each in event.iter(*OPEN) if not any(map(namespace_of, _between(each, event))))]
    freed = []
    for owner in owners:
        wrappers = [*owner.iterchildren("extension")] if owner is not event else []
        wrappers += [inner for outer in _wrappers(owner) for inner in outer.iterchildren("extension")]
        for field in [each for wrapper in wrappers for each in wrapper if namespace_of(each)]:
            note(field, Repair.WRAPPER)
            remove(field)
            owner.append(field)
            freed.append(field)
    return freed


def _between(element: Element, event: Element) -> list[Element]:
    return list(takewhile(lambda each: each is not event, element.iterancestors()))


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
    if already_valid or is_standard(name) or name.lower() in _INNER_NAMES:
        return parent
    give_vendor_namespace(child, note)
    return event


def _merge_repeats(parent: Element, name: str, note: Note) -> None:
    first, *repeats = parent.findall(name) or [parent]
    for repeat in repeats:
        if not (repeat.attrib or trimmed(repeat.text)):
            note(repeat, Repair.XML_TWICE)
            first.extend(list(repeat))
            remove(repeat)


def _repair_field(event: Element, field: Element, note: Note) -> None:
    name = tag_of(field)
    text = trimmed(field.text)
    if name == "action" and text != text.upper() and text.upper() in ACTIONS:
        note(field, Repair.CAPITALS)
        field.text = text.upper()
    elif name == "persistentDisposition":
        put_in_order(field, CLOSED[name], note)
    elif name == "sensorElementList":
        for element in field.iterchildren("sensorElement"):
            _repair_container(event, element, note)
        _drop_if_empty(field, note)
    elif name in OPEN:
        _repair_container(event, field, note)
    elif name in _LISTS:
        _repair_list(event, field, note)
    for element in field.iter(*_IDENTIFIERS) if name != "ilmd" else ():
        if _REFUSED_IN_A_URI.search(text := trimmed(element.text)) and as_uri(text) != text:
            note(element, Repair.NOT_A_URI)
            element.text = as_uri(text)


def _repair_list(event: Element, field: Element, note: Note) -> None:
    name, text = tag_of(field), trimmed(field.text)
    if len(field):
        _keep_loose_text(event, field, note)
    elif CLOSED[name] == ("epc",) and is_one_identifier(text):
        note(field, Repair.LONE_ENTRY)
        field.text = None
        etree.SubElement(field, "epc").text = text
    for entry in field.iterchildren("quantityElement"):
        for part in entry.findall("uom") + entry.findall("quantity"):
            _drop_if_empty(part, note)
        put_in_order(entry, CLOSED["quantityElement"], note)
    if name in ENTRIES:
        _drop_if_empty(field, note)


def _repair_container(event: Element, field: Element, note: Note) -> None:
    order = OPEN[tag_of(field)]
    if "id" in order and not len(field):
        if text := trimmed(field.text):
            note(field, Repair.BARE_PLACE)
            field.text = None
            etree.SubElement(field, "id").text = text
        _drop_if_empty(field, note)
        return
    _keep_loose_text(event, field, note)
    _drop_if_empty(field.find("extension"), note)
    for child in field:
        if not namespace_of(child) and child.tag not in order:
            give_vendor_namespace(child, note)
    put_in_order(field, order, note)


def _keep_loose_text(event: Element, wrapper: Element, note: Note) -> None:
    for text in list(take_loose_text(wrapper)):
        note(wrapper, loose_text_note(text, f"as the extension field {VENDOR}#text"))
        etree.SubElement(event, f"{{{VENDOR}}}text").text = text


def _drop_if_empty(element: Element | None, note: Note) -> None:
    if element is not None and not (len(element) or element.attrib or trimmed(element.text)):
        note(element, Repair.EMPTY)
        remove(element)


def _repair_times(event: Element, note: Note) -> None:
    for element in (*event.iterchildren(*TIMES[:2]), *event.iterfind(".//errorDeclaration/declarationTime")):
        exact = exact_time(text := trimmed(element.text))
        if exact is None and element.tag == "recordTime":
            note(element, Repair.RECORD_TIME)
            remove(element)
        elif exact and exact != text:
            note(element, Repair.TIME)
            element.text = exact
    time, offset = trimmed(event.findtext("eventTime")), event.find("eventTimeZoneOffset")
    if (offset is None or not trimmed(offset.text)) and (own := offset_in(time)):
        note(event, Repair.NO_OFFSET)
        child_named(event, "eventTimeZoneOffset").text = own
    zone = exact_offset(event.findtext("eventTimeZoneOffset") or "") or ""
    for part in event.iter("sensorMetadata", "sensorReport"):
        for name in set(SENSOR_TIMES).intersection(part.keys()):
            if (exact := exact_time(text := part.get(name, ""))) and (exact := with_zone(exact, zone)) != text:
                note(part, Repair.TIME)
                part.set(name, exact)
    for element in (*event.iterchildren(*TIMES[:2]), *event.iterfind(".//errorDeclaration/declarationTime")):
        if zone and (text := trimmed(element.text)) == exact_time(text) != with_zone(text, zone):
            note(element, NO_ZONE)
            element.text = text + zone
