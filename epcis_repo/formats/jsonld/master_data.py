"""Reads and writes a `vocabularyList`."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from epcis_repo.formats.jsonld.contexts import Json
from epcis_repo.formats.jsonld.event_reader import JsonFieldReader
from epcis_repo.formats.jsonld.field_writer import JsonFieldWriter
from epcis_repo.model.events.event import CBVMDA
from epcis_repo.model.identifiers.uris import as_uri
from epcis_repo.model.master_data.elements import Element, Property
from epcis_repo.model.query.names import expanded


def read_elements(document: Json, scope: Mapping[str, str]) -> Iterator[Element]:
    if document["type"] == "EPCISDocument":
        holder = document.get("epcisHeader", {}).get("epcisMasterData", {})
    else:
        holder = document["epcisBody"]["queryResults"]["resultsBody"]
    for vocabulary in holder.get("vocabularyList", ()):
        for element in vocabulary.get("vocabularyElementList", ()):
            reader = JsonFieldReader(scope)
            properties = tuple(
                Property(_name_in_xml(each["id"], scope), reader.field("", "attribute", each.get("attribute"), scope))
                for each in element.get("attributes", ())
            )
            children = tuple(element["children"]) if "children" in element else None
            extensions = reader.others(element, "id", "type", "attributes", "children")
            yield Element(
                expanded(vocabulary["type"], scope),
                element["id"],
                properties,
                children,
                (),
                extensions,
                reader.prefixes or None,
            )


def _name_in_xml(name: str, scope: Mapping[str, str]) -> str:
    return name.replace("cbvmda:", CBVMDA + "#", 1) if name.startswith("cbvmda:") else expanded(name, scope)


def write_elements(elements: Iterable[Element], shared: dict[str, str]) -> list[Json]:
    return [
        {"type": as_uri(kind), "vocabularyElementList": [_element(each, shared) for each in members]}
        for kind, members in groupby(sorted(elements, key=lambda each: each.vocabulary), lambda each: each.vocabulary)
    ]


def _element(element: Element, shared: dict[str, str]) -> Json:
    writer = JsonFieldWriter(element.prefixes)
    data = dict[str, object](id=as_uri(element.id))
    if element.properties:
        data["attributes"] = [
            {"id": as_uri(each.id.replace(CBVMDA + "#", "cbvmda:", 1)), "attribute": writer.value(each.value)}
            for each in element.properties
        ]
    if element.children:
        data["children"] = list(map(as_uri, element.children))
    return writer.with_context(writer.add(data, element.extensions, element.attributes), shared)
