"""A query as it is saved, in a named query, a subscription or a key's bound."""

from msgspec import Struct

from epcis_repo.model.query.event_query import Binding, EventQuery, parse_query
from epcis_repo.model.query.values import Kind, RawValue, Typed


class Definition(Struct, frozen=True, rename="camel"):
    """A query as its client wrote it. It is parsed on each use, so that it follows the rules of the release."""

    binding: Binding
    parameters: list[tuple[str, Kind | None, list[str]]]
    prefixes: list[tuple[str, str]]

    @classmethod
    def of(cls, pairs: list[tuple[str, RawValue]], binding: Binding, prefixes: dict[str, str]) -> "Definition":
        parameters: list[tuple[str, Kind | None, list[str]]] = []
        for name, raw in pairs:
            if isinstance(raw, Typed):
                parameters.append((name, raw.kind, list(raw.texts)))
            elif isinstance(raw, str):
                parameters.append((name, None, raw.split("|") if binding is Binding.REST else [raw]))
            else:
                parameters.append((name, None, list(raw)))
        definition = cls(binding, parameters, list(prefixes.items()))
        definition.parsed()
        return definition

    def parsed(self) -> EventQuery:
        pairs = [(name, Typed(kind, tuple(texts)) if kind else texts) for name, kind, texts in self.parameters]
        return parse_query(pairs, self.binding, prefixes=dict(self.prefixes))
