"""The representation of identifiers and vocabulary that a client asks for."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from msgspec.structs import replace

from epcis_repo.model.events.cbv import ERROR_REASON, VOCABULARIES, Vocabulary
from epcis_repo.model.events.event import STANDARD_FIELDS, Event, Shape
from epcis_repo.model.identifiers.digital_link import as_link, urns_of


class EpcFormat(Enum):
    """The values of the header GS1-EPC-Format."""

    AS_CAPTURED = "Never_Translates"
    LINK = "Always_GS1_Digital_Link"
    URN = "Always_EPC_URN"


class TermFormat(Enum):
    """The values of the header GS1-CBV-XML-Format."""

    AS_CAPTURED = "Never_Translates"
    WEB_URI = "Always_Web_URI"
    URN = "Always_URN"


@dataclass(frozen=True)
class OutputFormat:
    """How a reply writes identifiers and standard terms."""

    epcs: EpcFormat = EpcFormat.AS_CAPTURED
    terms: TermFormat = TermFormat.AS_CAPTURED
    company_prefixes: tuple[str, ...] = ()  # a link becomes a URN only if its prefix is among these

    def identifier(self, text: str) -> str:
        if self.epcs is EpcFormat.LINK:
            return text if text.startswith("http") else as_link(text)
        if self.epcs is EpcFormat.URN and text.startswith("http"):
            urns = urns_of(as_link(text))
            return next((urns[prefix] for prefix in self.company_prefixes if prefix in urns), text)
        return text

    def term(self, vocabulary: Vocabulary, text: str) -> str:
        if self.terms is TermFormat.AS_CAPTURED:
            return text
        return vocabulary.urn(text) if self.terms is TermFormat.URN else vocabulary.web_uri(text)

    def applied_to(self, event: Event) -> Event:
        """Extensions are the user's own, and are left alone."""
        if self.epcs is EpcFormat.AS_CAPTURED and self.terms is TermFormat.AS_CAPTURED:
            return event
        present = ((field, value) for field in STANDARD_FIELDS.values() if (value := getattr(event, field.attribute)))
        return replace(
            event, **{attribute: self._field(name, shape, value) for (name, attribute, shape), value in present}
        )

    def _field(self, name: str, shape: Shape, value: Any) -> Any:
        match shape:
            case Shape.TEXT if name in ("parentID", "epcClass"):
                return self.identifier(value)
            case Shape.TERM:
                return self.term(VOCABULARIES[name], value)
            case Shape.EPCS:
                return tuple(map(self.identifier, value))
            case Shape.QUANTITIES:
                return tuple(replace(each, epc_class=self.identifier(each.epc_class)) for each in value)
            case Shape.LOCATION:
                return replace(value, id=self.identifier(value.id))
            case Shape.REFERENCES:
                kinds = VOCABULARIES[name]
                return tuple(
                    replace(each, type=each.type and self.term(kinds, each.type), value=self.identifier(each.value))
                    for each in value
                )
            case Shape.CHANGES:
                return tuple(replace(each, value=self.term(VOCABULARIES[name], each.value)) for each in value)
            case Shape.ERROR_DECLARATION if value.reason:
                return replace(value, reason=self.term(ERROR_REASON, value.reason))
        return value


AS_CAPTURED = OutputFormat()
