"""Everything of a document but its events: the root, the header and the body."""

from copy import deepcopy

from lxml import etree

from epcis_repo.formats.repairs import ANY_TIME, Repair
from epcis_repo.formats.xml.documents import empty_header
from epcis_repo.formats.xml.editing import (
    Note,
    child_named,
    drop_epcis_namespace,
    give_vendor_namespace,
    loose_text_note,
    put_in_order,
    remove,
    take_loose_text,
)
from epcis_repo.formats.xml.error_messages import in_words
from epcis_repo.formats.xml.layout import XML_1, XML_2, Edition
from epcis_repo.formats.xml.master_data import read_element, read_elements, vocabulary_lists
from epcis_repo.formats.xml.names import SBDH, Element, local_name, namespace_of, trimmed
from epcis_repo.formats.xml.normalise import nest_unknown, trim_typed_values
from epcis_repo.formats.xml.validator import XmlValidator
from epcis_repo.formats.xml.wrapping import is_event, likely_edition
from epcis_repo.model.errors import DocumentError
from epcis_repo.model.events.event import XSI
from epcis_repo.model.findings import Finding
from epcis_repo.model.master_data import elements as master_data

_LIST_PARENTS = (["EPCISBody"], ["resultsBody", "QueryResults", "EPCISBody"])
_FRAME = {*XML_1.roots, *_LIST_PARENTS[1], "EventList", "queryName"}
_HEADER = f"{{{SBDH}}}StandardBusinessDocumentHeader"
_SBDH_TIMES = ("CreationDateAndTime", "RequestingDocumentCreationDateTime", "ExpectedResponseDateTime")
# Stands in for an incomplete header while the rest is judged. It is never stored.
_VALID_HEADER = etree.fromstring(empty_header(ANY_TIME))


def is_document(root: Element) -> bool:
    """Whether the root is one of the standard's, though perhaps without its namespace."""
    name = local_name(root)
    return name in XML_1.roots and namespace_of(root) in ("", XML_1.roots[name], XML_2.roots[name])


def _about_the_root(root: Element) -> str:
    found = f"<{local_name(root)}> in {in_words(namespace_of(root))}"
    return f"the root is {found}; expected <EPCISDocument> in the namespace {XML_1.namespace} or {XML_2.namespace}"


def edition_of(element: Element) -> Edition:
    """Of the document that it is in."""
    root = element.getroottree().getroot()
    if not is_document(root):
        return likely_edition(element)
    if namespace_of(root):
        return XML_1 if namespace_of(root) in XML_1.roots.values() else XML_2
    return XML_2 if trimmed(root.get("schemaVersion")).startswith("2") else XML_1


def is_event_list(element: Element, edition: Edition) -> bool:
    """Whether this <EventList> is the document's own, and not something in an extension."""
    ancestors = list(element.iterancestors())
    if not is_document(element.getroottree().getroot()):
        return not any(map(is_event, ancestors))
    standard = all(namespace_of(node) in ("", *edition.roots.values()) for node in (element, *ancestors[:-1]))
    return standard and [local_name(node) for node in ancestors[:-1]] in _LIST_PARENTS


def is_version_1_0(root: Element) -> bool:
    return trimmed(root.get("schemaVersion")).rstrip("0").rstrip(".") == "1"


def worth_keeping(root: Element) -> bytes | None:
    """The envelope as sent, if it has a header or anything else beyond the bare frame."""
    for node in root.iter():
        own = [name for name in node.attrib if name not in ("schemaVersion", "creationDate") and XSI not in name]
        loose = trimmed(node.tail) or (trimmed(node.text) and node.tag != "queryName")
        if local_name(node) not in _FRAME or own or loose:
            return etree.tostring(root, encoding="utf-8")
    return None


def judge_envelope(root: Element, validator: XmlValidator, *, has_events: bool) -> list[master_data.Element]:
    """Judges a document whose events have been taken out of it, and returns its master data.

    `has_events` is true for an empty list of them too.
    """
    found: list[master_data.Element] = []

    def repair(root: Element, note: Note) -> None:
        _repair(root, validator, note)
        elements = set(root.iter("{*}VocabularyElement"))
        is_all_listed = elements <= {each for listed in vocabulary_lists(root) for each in listed.iter()}
        if (has_events or elements) and not (is_all_listed and validator.is_valid(root)):
            note(root, Repair.HEADER)
            found.extend(_master_data_anywhere(root, validator))
            _make_bare(root, validator.edition)

    if not is_document(root):
        if not (found := _master_data_anywhere(root, validator)) and not has_events:
            raise DocumentError("The document is not EPCIS.", [Finding(_about_the_root(root), root.sourceline)])
        validator.mendable(root, _about_the_root(root), Repair.HEADER)
    elif validator.admit(root, _normalise, lambda element, note: None, repair):
        lists = vocabulary_lists(root)
        if local_name(root) == "EPCISQueryDocument" and not (has_events or lists):
            validator.fault(root, "holds no <QueryResults> with an <EventList>, so there is nothing to capture")
        found += [element for each in lists for element in read_elements(each)]
    return found


def _make_bare(root: Element, edition: Edition) -> None:
    root.clear()
    root.tag = f"{{{edition.namespace}}}EPCISDocument"
    root.attrib.update({"schemaVersion": edition.version, "creationDate": ANY_TIME})
    etree.SubElement(etree.SubElement(root, "EPCISBody"), "EventList")


def _master_data_anywhere(root: Element, validator: XmlValidator) -> list[master_data.Element]:
    found = []
    for element in list(root.iter("{*}VocabularyElement")):
        if namespace := namespace_of(element):
            drop_epcis_namespace(element, namespace, lambda element, message: None)
        vocabulary = next(element.iterancestors("{*}Vocabulary"), element).get("type")
        unnamed = [each for each in (element, *element.iterchildren("attribute")) if each.get("id") is None]
        if vocabulary is None or unnamed:
            validator.fault([*unnamed, element][0], "has no id" if unnamed else "is in no <Vocabulary> with a type")
        else:
            found.append(read_element(trimmed(vocabulary), element))
    return found


def _normalise(root: Element) -> None:
    trim_typed_values(root)
    if "creationDate" in root.attrib:
        root.set("creationDate", trimmed(root.get("creationDate")))
    for element in root.iter(*(f"{{{SBDH}}}{name}" for name in _SBDH_TIMES)):
        element.text = trimmed(element.text)
    if is_version_1_0(root):
        nest_unknown(root.find("EPCISHeader/extension"), ("EPCISMasterData",))


def _repair(root: Element, validator: XmlValidator, note: Note) -> None:
    """The envelope is stored as sent, so these repairs need only show that nothing else is wrong with it."""
    if not namespace_of(root):
        note(root, "has no namespace, and was taken for EPCIS")
        root.tag = f"{{{validator.edition.roots[local_name(root)]}}}{local_name(root)}"
    for namespace in validator.edition.roots.values():
        drop_epcis_namespace(root, namespace, note, keep=("QueryResults",))
    for name, value in (("schemaVersion", validator.edition.version), ("creationDate", ANY_TIME)):
        if name not in root.attrib:
            note(root, f"{Repair.FRAME}: {name}")
            root.set(name, value)
    for results in root.iterfind("EPCISBody/{*}QueryResults"):
        if not namespace_of(results):
            note(results, "was put in the query namespace")
            results.tag = f"{{{validator.edition.query_namespace}}}QueryResults"
        put_in_order(results, ("queryName", "subscriptionID", "resultsBody", "extension"), note)
    for body in root.iterfind("EPCISBody"):
        for further in body.findall("EventList")[1:]:
            note(further, Repair.XML_TWICE)
            remove(further)
        put_in_order(body, ("EventList", "extension"), note)
    for header in root.iterfind("EPCISHeader"):
        _repair_header(header, validator, note)
    for wrapper in (root, *root.iterfind("EPCISHeader"), *root.iterfind("EPCISBody"), *root.iterfind("*/extension")):
        for text in take_loose_text(wrapper):
            note(wrapper, loose_text_note(text, "with the capture's header"))
    put_in_order(root, ("EPCISHeader", "EPCISBody", "extension"), note)


def _repair_header(header: Element, validator: XmlValidator, note: Note) -> None:
    sbdh = next((child for child in header if local_name(child) == local_name(_VALID_HEADER)), None)
    if validator.edition is XML_1 if sbdh is None else not validator.is_valid(sbdh):
        note(header if sbdh is None else sbdh, "the Standard Business Document Header is incomplete; kept as sent")
        if sbdh is not None:
            remove(sbdh)
        header.insert(0, deepcopy(_VALID_HEADER))
    for child in list(header):
        if child.tag == "EPCISMasterData":
            note(child, Repair.WRAPPER)
            child_named(header, "extension").insert(0, child)
        elif validator.edition is XML_2 and child.tag not in (_HEADER, "extension"):
            note(child, "has no place in a 2.0 header; kept as sent")
            remove(child)
        elif not namespace_of(child) and child.tag != "extension":
            give_vendor_namespace(child, note)
    put_in_order(header, (_HEADER, "extension"), note)
