"""Master data: vocabulary elements, how their versions combine, and the SimpleMasterDataQuery."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from msgspec import Struct
from msgspec.structs import replace

from epcis_repo.model.errors import DocumentError, QueryParameterError
from epcis_repo.model.events.cbv import web_uri
from epcis_repo.model.events.event import CBVMDA, Attribute, Field
from epcis_repo.model.findings import Finding
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.messages import quoted, suggestion
from epcis_repo.model.query.values import RawValue, parse_count, parse_flag, texts_of

MASTER_DATA_QUERY = "SimpleMasterDataQuery"
_TYPE = "urn:epcglobal:epcis:vtype:"

# The vocabularies that describe the values of each field of an event.
VOCABULARIES_OF = {
    name: tuple(_TYPE + kind for kind in kinds.split())
    for name, kinds in {
        "readPoint": "ReadPoint Location",
        "bizLocation": "BusinessLocation Location",
        "bizStep": "BusinessStep",
        "disposition": "Disposition",
        "epcClass": "EPCClass",
        "bizTransaction": "BusinessTransaction",
        "source": "SourceDest Location Party",
        "destination": "SourceDest Location Party",
        "errorReason": "ErrorReason",
    }.items()
}
PLACE_VOCABULARIES = (*VOCABULARIES_OF["bizLocation"], *VOCABULARIES_OF["readPoint"])


class Property(Struct, frozen=True):
    """What the standard calls an attribute of a vocabulary element."""

    id: str
    value: Field


class Element(Struct, frozen=True):
    """A vocabulary element: the master data of one place, product or party."""

    vocabulary: str
    id: str
    properties: tuple[Property, ...] = ()
    children: tuple[str, ...] | None = None  # None where the document says nothing of them
    attributes: tuple[Attribute, ...] = ()
    extensions: tuple[Field, ...] = ()
    prefixes: dict[str, str] | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.vocabulary, identity(self.id)

    def already_contains(self, other: "Element") -> bool:
        """Whether capturing `other` after this would change nothing."""
        after = apply_update(self, other)
        same = (after.children, after.attributes, after.extensions) == (self.children, self.attributes, self.extensions)
        return same and set(after.properties) == set(self.properties)

    def has(self, names: Iterable[str], values: Sequence[str] | None = None) -> bool:
        """Whether one of the named properties is not empty or, given `values`, has one of them."""
        wanted = set(map(property_name, names))
        found = [each.value for each in self.properties if property_name(each.id) in wanted]
        if values is None:
            return any(value.text.strip() or value.children for value in found)
        return any(value.text.strip() in values for value in found)


class Hierarchy:
    """Which of some elements are directly in which, by their identities."""

    def __init__(self, elements: Iterable[Element] = (), is_whole: bool = True) -> None:
        self.is_whole = is_whole
        self.parents: dict[str, list[str]] = {}
        self.children: dict[str, list[str]] = {}
        self.written: dict[str, str] = {}
        for element in (each for each in elements if each.children):
            parent = identity(element.id)
            self.written[parent] = element.id
            for child in element.children or ():
                self.written[identity(child)] = child
                self.parents.setdefault(identity(child), []).append(parent)
                self.children.setdefault(parent, []).append(identity(child))


def identity(identifier: str) -> str:
    """The same for every representation of an identifier or a standard term."""
    return web_uri(as_link(identifier))


def property_name(name: str) -> str:
    """The CBV's own attributes are written with a # in XML and with a colon in JSON."""
    return name.replace(CBVMDA + "#", CBVMDA + ":", 1)


def merge_duplicates(elements: Iterable[Element]) -> list[Element]:
    """One document's elements, with each that it repeats made one. Nothing that the repeats say is lost."""
    found: dict[tuple[str, str], Element] = {}
    for element in elements:
        if earlier := found.get(element.key):
            unsaid = earlier.children is None and element.children is None
            element = replace(
                apply_update(earlier, element),
                properties=tuple(dict.fromkeys(earlier.properties + element.properties)),
                children=None if unsaid else tuple(dict.fromkeys((earlier.children or ()) + (element.children or ()))),
                extensions=tuple(dict.fromkeys(earlier.extensions + element.extensions)),
            )
        found[element.key] = element
    return list(found.values())


def apply_update(earlier: Element, later: Element) -> Element:
    """A later capture replaces the properties that it names, and the children if it lists them. The rest stays."""
    named = {property_name(each.id) for each in later.properties}
    return replace(
        later,
        properties=(*(each for each in earlier.properties if property_name(each.id) not in named), *later.properties),
        children=earlier.children if later.children is None else later.children,
        attributes=later.attributes or earlier.attributes,
        extensions=later.extensions or earlier.extensions,
        prefixes=(earlier.prefixes or {}) | (later.prefixes or {}) or None,
    )


def check_no_cycle(elements: Mapping[tuple[str, str], Element]) -> None:
    children = {key: [(key[0], identity(child)) for child in each.children or ()] for key, each in elements.items()}
    try:
        TopologicalSorter(children).prepare()
    except CycleError as error:
        cycle = [elements[key].id for key in reversed(error.args[1])]
        shown = " > ".join(cycle if len(cycle) < 10 else [*cycle[:8], "...", cycle[-1]])
        fault = Finding(f"its master data would make an element its own descendant: {shown}")
        raise DocumentError("The document has 1 fault.", [fault]) from None


@dataclass(frozen=True)
class MasterDataQuery:
    """A SimpleMasterDataQuery."""

    include_attributes: bool = True
    include_children: bool = True
    vocabularies: Sequence[str] = ()
    names: Sequence[str] = ()
    ancestors: Sequence[str] = ()
    having: Sequence[str] = ()
    equal: Mapping[str, Sequence[str]] = field(default_factory=dict)
    shown: Sequence[str] = ()
    max_count: int | None = None

    def admits(self, element: Element) -> bool:
        """By its properties. The store has already chosen by vocabulary and name."""
        equal = all(element.has([name], values) for name, values in self.equal.items())
        return equal and (not self.having or element.has(self.having))

    def trimmed(self, element: Element) -> Element:
        shown = set(map(property_name, self.shown))
        properties = tuple(each for each in element.properties if not shown or property_name(each.id) in shown)
        return replace(
            element,
            properties=properties if self.include_attributes else (),
            children=element.children if self.include_children else None,
        )


MASTER_DATA_PARAMETERS = {
    "includeAttributes": "Whether to return attributes; required in SOAP",
    "includeChildren": "Whether to return children; required in SOAP",
    "vocabularyName": "The vocabulary's URI",
    "EQ_name": "The element's ID",
    "WD_name": "The element's ID, or that of an ancestor",
    "HASATTR": "Has one of these attributes, and it is not empty",
    "EQATTR_<attribute>": "That attribute has one of these values",
    "attributeNames": "Returns only these attributes",
    "maxElementCount": "Fails if more elements than this match",
}


def parse_master_data_query(pairs: Iterable[tuple[str, RawValue]], *, flags_required: bool) -> MasterDataQuery:
    given: dict[str, list[str]] = {}
    for name, raw in pairs:
        if name not in MASTER_DATA_PARAMETERS and not (name.startswith("EQATTR_") and name != "EQATTR_"):
            raise QueryParameterError(f"Unknown parameter {quoted(name)}.{suggestion(name, MASTER_DATA_PARAMETERS)}")
        if name in given:
            raise QueryParameterError(f"{name} is given twice.")
        given[name] = texts_of(name, raw)
    single: dict[str, int] = {}
    for name, parse in (
        ("includeAttributes", parse_flag),
        ("includeChildren", parse_flag),
        ("maxElementCount", parse_count),
    ):
        try:
            if given.get(name):
                single[name] = parse("|".join(given[name]))
            elif flags_required and parse is parse_flag:
                raise ValueError("is required, as true or false")
        except ValueError as error:
            raise QueryParameterError(f"{name}: {error}.") from None
    return MasterDataQuery(
        bool(single.get("includeAttributes", True)),
        bool(single.get("includeChildren", True)),
        given.get("vocabularyName", ()),
        given.get("EQ_name", ()),
        given.get("WD_name", ()),
        given.get("HASATTR", ()),
        {
            name.removeprefix("EQATTR_"): values
            for name, values in given.items()
            if name.startswith("EQATTR_") and values
        },
        given.get("attributeNames", ()),
        single.get("maxElementCount"),
    )
