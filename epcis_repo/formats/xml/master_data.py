"""Reads and writes a <VocabularyList>."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from msgspec.structs import replace

from epcis_repo.formats.xml.field_reader import XmlFieldReader
from epcis_repo.formats.xml.field_writer import XmlFieldWriter, leaves, quote
from epcis_repo.formats.xml.names import Element, trimmed
from epcis_repo.formats.xml.translation import portable, users_own, without_types
from epcis_repo.model.events.event import Attribute
from epcis_repo.model.master_data import elements as master_data

_PLACES = ("EPCISHeader/extension/EPCISMasterData", "EPCISBody", "EPCISBody/*/resultsBody")


def vocabulary_lists(root: Element) -> list[Element]:
    places = _PLACES if next(root.iter("VocabularyList"), None) is not None else ()  # most documents have none
    return [found for place in places for found in root.iterfind(f"{place}/VocabularyList")]


def read_elements(vocabulary_list: Element) -> Iterator[master_data.Element]:
    for vocabulary in vocabulary_list:
        for element in vocabulary.iterfind("VocabularyElementList/VocabularyElement"):
            yield read_element(trimmed(vocabulary.get("type")), element)


def read_element(vocabulary: str, element: Element) -> master_data.Element:
    reader, properties, children, extensions = XmlFieldReader(), [], None, []
    for child in element:
        if child.tag == "attribute":
            name = trimmed(child.attrib.pop("id"))
            properties.append(master_data.Property(name, reader.field(child)))
        elif child.tag == "children":
            children = tuple(trimmed(each.text) for each in child)
        else:
            extensions.append(reader.field(child))
    identifier = trimmed(element.attrib.pop("id"))
    rest = reader.attributes(element), tuple(extensions), reader.prefixes or None
    return master_data.Element(vocabulary, identifier, tuple(properties), children, *rest)


def write_elements(elements: Iterable[master_data.Element]) -> str:
    lists = [
        f"<Vocabulary type={quote(kind)}><VocabularyElementList>\n{''.join(map(_element, members))}"
        "</VocabularyElementList></Vocabulary>"
        for kind, members in groupby(sorted(elements, key=lambda each: each.vocabulary), lambda each: each.vocabulary)
    ]
    return f"<VocabularyList>{''.join(lists)}</VocabularyList>"


def _element(element: master_data.Element) -> str:
    writer = XmlFieldWriter(element.prefixes)
    # The schema gives <attribute> a type, which no xsi:type can replace.
    values = ((each.id, portable(each.value)) for each in element.properties)
    content = writer.fields(
        replace(v, attributes=(Attribute("", "id", name), *without_types(v.attributes))) for name, v in values
    )
    if element.children:
        content += leaves("children", "id", element.children)
    content += writer.fields(users_own(element.extensions))
    return (
        writer.element("", "VocabularyElement", (Attribute("", "id", element.id), *element.attributes), content) + "\n"
    )
