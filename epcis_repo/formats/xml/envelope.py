"""Everything of a document but its events: the root, the header and the body."""

from copy import deepcopy

from lxml import etree

from epcis_repo.formats.xml.dialect import trim_typed_values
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
from epcis_repo.formats.xml.judge import Judge
from epcis_repo.formats.xml.layout import LAYOUTS
from epcis_repo.formats.xml.names import EPCIS, QUERY, SBDH, Element, local_name, namespace_of, trimmed
from epcis_repo.model.errors import DocumentError, UnsupportedMediaTypeError
from epcis_repo.model.events import XSI
from epcis_repo.model.findings import Finding

ROOTS = {"EPCISDocument": EPCIS, "EPCISQueryDocument": QUERY}
_LIST_PARENTS = (["EPCISBody"], ["resultsBody", "QueryResults", "EPCISBody"])
_FRAME = {*ROOTS, *_LIST_PARENTS[1], "EventList", "queryName"}
_HEADER = f"{{{SBDH}}}StandardBusinessDocumentHeader"
_SBDH_TIMES = ("CreationDateAndTime", "RequestingDocumentCreationDateTime", "ExpectedResponseDateTime")
_ANY_TIME = "2000-01-01T00:00:00Z"
# Stands in for an incomplete header while the rest is judged. It is never stored.
_VALID_HEADER = etree.fromstring(
    f'<StandardBusinessDocumentHeader xmlns="{SBDH}"><HeaderVersion/><Sender><Identifier/></Sender>'
    "<Receiver><Identifier/></Receiver><DocumentIdentification><Standard/><TypeVersion/><InstanceIdentifier/><Type/>"
    f"<CreationDateAndTime>{_ANY_TIME}</CreationDateAndTime></DocumentIdentification></StandardBusinessDocumentHeader>"
)


def check_root(root: Element) -> None:
    """Refuses, as early as it can be told, a document that is not 1.x events."""
    namespace, name = namespace_of(root), local_name(root)
    if namespace.startswith("urn:epcglobal:epcis") and namespace.endswith(":2"):
        raise UnsupportedMediaTypeError("The document is EPCIS 2.0. This server captures EPCIS 1.0, 1.1 and 1.2 XML.")
    if name == "EPCISMasterDataDocument":
        raise UnsupportedMediaTypeError("The document holds master data. This server captures events only.")
    if name not in ROOTS or namespace not in (ROOTS[name], ""):
        found = f"<{name}> in " + (f"the namespace {namespace}" if namespace else "no namespace")
        message = f"the root is {found}; expected <EPCISDocument> in the namespace {EPCIS}"
        raise DocumentError("The document is not EPCIS.", [Finding(message, root.sourceline)])


def is_event_list(element: Element) -> bool:
    """Whether this <EventList> is the document's own, and not something in an extension."""
    ancestors = list(element.iterancestors())[:-1]
    standard = all(namespace_of(node) in ("", EPCIS, QUERY) for node in (element, *ancestors))
    return standard and [local_name(node) for node in ancestors] in _LIST_PARENTS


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


def judge_envelope(root: Element, judge: Judge, *, has_event_list: bool) -> None:
    """Judges a document whose events have been taken out of it."""
    for stray in root.iter(*LAYOUTS):
        judge.fault(stray, "stands outside <EPCISBody><EventList>, where it would not be captured")
        return
    if not judge.admit(root, _normalise, lambda element, note: None, lambda root, note: _repair(root, judge, note)):
        return
    if local_name(root) == "EPCISQueryDocument" and not has_event_list:
        judge.fault(root, "holds no <QueryResults> with an <EventList>, so there is nothing to capture")
    for master_data in root.iterfind("EPCISHeader/extension/EPCISMasterData"):
        judge.warn(master_data, "is kept with the capture's header, but cannot be queried")


def _normalise(root: Element) -> None:
    trim_typed_values(root)
    if "creationDate" in root.attrib:
        root.set("creationDate", trimmed(root.get("creationDate")))
    for element in root.iter(*(f"{{{SBDH}}}{name}" for name in _SBDH_TIMES)):
        element.text = trimmed(element.text)
    wrapper = root.find("EPCISHeader/extension")
    if wrapper is not None and is_version_1_0(root):  # in 1.0 anything may stand here
        for child in list(wrapper):
            if not namespace_of(child) and child.tag not in ("EPCISMasterData", "extension"):
                child_named(wrapper, "extension").append(child)


def _repair(root: Element, judge: Judge, note: Note) -> None:
    """The envelope is stored as sent, so these repairs need only show that nothing else is wrong with it."""
    if not namespace_of(root):
        note(root, "has no namespace, and was taken for EPCIS")
        root.tag = f"{{{ROOTS[local_name(root)]}}}{local_name(root)}"
    drop_epcis_namespace(root, note)
    for name, value in (("schemaVersion", "1.2"), ("creationDate", _ANY_TIME)):
        if name not in root.attrib:
            note(root, f"has no {name} attribute, which is not needed to read it")
            root.set(name, value)
    for body in root.iterfind("EPCISBody"):
        for further in body.findall("EventList")[1:]:
            note(further, "stood twice, and the two were joined")
            remove(further)
        put_in_order(body, ("EventList", "extension"), note)
    for header in root.iterfind("EPCISHeader"):
        _repair_header(header, judge, note)
    for wrapper in (root, *root.iterfind("EPCISHeader"), *root.iterfind("EPCISBody"), *root.iterfind("*/extension")):
        for text in take_loose_text(wrapper):
            note(wrapper, loose_text_note(text, "with the capture's header"))
    put_in_order(root, ("EPCISHeader", "EPCISBody", "extension"), note)


def _repair_header(header: Element, judge: Judge, note: Note) -> None:
    sbdh = next((child for child in header if local_name(child) == local_name(_VALID_HEADER)), None)
    if sbdh is None or not judge.is_valid(sbdh):
        note(header if sbdh is None else sbdh, "the Standard Business Document Header is incomplete; kept as sent")
        if sbdh is not None:
            remove(sbdh)
        header.insert(0, deepcopy(_VALID_HEADER))
    for child in list(header):
        if child.tag == "EPCISMasterData":
            note(child, "was moved into <extension>, where EPCIS 1.2 has it")
            child_named(header, "extension").insert(0, child)
        elif not namespace_of(child) and child.tag != "extension":
            give_vendor_namespace(child, note)
    put_in_order(header, (_HEADER, "extension"), note)
