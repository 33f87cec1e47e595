"""Rearranging an element tree without changing what it says."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager

from lxml import etree

from epcis_repo.formats.repairs import Repair
from epcis_repo.formats.xml.names import (
    XSI_TYPE,
    Element,
    local_name,
    namespace_of,
    tag_of,
    trimmed,
)
from epcis_repo.model.events.event import VENDOR, XSI
from epcis_repo.model.messages import quoted

Note = Callable[[Element, str], None]  # reports one change

etree.register_namespace("vendor", VENDOR)
_TYPED = etree.XPath("descendant-or-self::*[@xsi:type]", namespaces={"xsi": XSI})


def typed_elements(root: Element) -> list[Element]:
    return list(_TYPED(root))


@contextmanager
def types_kept(root: Element) -> Iterator[None]:
    """Keeps `xsi:type` values resolvable while elements move.

    On a move lxml drops each declaration whose namespace an ancestor also declares, even under another prefix.
    """
    types = []
    for element in typed_elements(root):
        prefix, _, name = trimmed(element.get(XSI_TYPE)).rpartition(":")
        if namespace := element.nsmap.get(prefix):
            types.append((element, prefix, namespace, name))
    yield
    for element, prefix, namespace, name in types:
        if element.nsmap.get(prefix) != namespace:
            element.set(XSI_TYPE, etree.QName(namespace, name))


def remove(element: Element) -> None:
    """Removes an element. lxml would take the text after it along; that stays."""
    parent, before = element.getparent(), element.getprevious()
    assert parent is not None
    if trimmed(element.tail):
        if before is None:
            parent.text = f"{parent.text or ''}{element.tail}"
        else:
            before.tail = f"{before.tail or ''}{element.tail}"
    element.tail = None
    parent.remove(element)


def unwrap(wrapper: Element) -> None:
    for child in list(wrapper):
        wrapper.addprevious(child)
    remove(wrapper)


def child_named(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return etree.SubElement(parent, tag) if found is None else found


def take_loose_text(element: Element) -> Iterator[str]:
    """Removes and yields the text that stands between the element's children."""
    if text := trimmed(element.text):
        element.text = None
        yield text
    for child in element:
        if text := trimmed(child.tail):
            child.tail = None
            yield text


def loose_text_note(text: str, kept: str) -> str:
    return f"held the loose text {quoted(text)}, which is kept {kept}"


def put_in_order(parent: Element, order: Sequence[str], note: Note, moved: Collection[Element] = ()) -> None:
    """Sorts the children by `order`. Others follow in their own order, those with no namespace first.

    It is no mistake of the sender's if only those are out of order that repair has made, or `moved`.
    """
    ranks = {name: rank for rank, name in enumerate(order)}
    children = list(parent)
    ordered = sorted(children, key=lambda child: ranks.get(tag_of(child), len(order) + bool(namespace_of(child))))
    if ordered != children:
        as_sent = {child for child in children if child.sourceline and child not in moved}
        if [child for child in ordered if child in as_sent] != [child for child in children if child in as_sent]:
            note(parent, Repair.XML_ORDER)
        parent[:] = ordered


def drop_epcis_namespace(root: Element, namespace: str, note: Note, keep: Sequence[str] = ()) -> None:
    """Mends `xmlns="urn:epcglobal:epcis:xsd:1"` on the root, which wrongly qualifies everything below it."""
    qualified = [
        element
        for element in root.iter(f"{{{namespace}}}*")
        if element.getparent() is not None and local_name(element) not in keep
    ]
    if qualified:
        note(qualified[0], Repair.XML_EPCIS_NAMESPACE)
    for element in qualified:
        element.tag = local_name(element)


def give_vendor_namespace(element: Element, note: Note) -> None:
    note(element, Repair.NO_NAMESPACE)
    element.tag = f"{{{VENDOR}}}{local_name(element)}"
