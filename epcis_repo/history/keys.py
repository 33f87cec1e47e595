"""The index keys under which a lookup's events are stored."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from epcis_repo.concurrency import stop_if_abandoned
from epcis_repo.history.evidence import Lookup
from epcis_repo.model.events.lots import number_of
from epcis_repo.model.events.object_roles import Role
from epcis_repo.model.identifiers.digital_link import HOST, as_link
from epcis_repo.model.identifiers.epc_patterns import ID, representations
from epcis_repo.store.events.lookup_keys import OPAQUE, lookup_key

_NAMES_A_RUN = 25_000  # about a megabyte of a command
_OF_CLASSES = (Role.CLASS, Role.INPUT_CLASS, Role.OUTPUT_CLASS)


class Run(NamedTuple):
    """Keys of one role, without its letter. They are sorted, or mongos and each shard would sort them."""

    letter: str
    rests: list[str]

    def whole(self) -> list[str]:
        return [self.letter + rest for rest in self.rests]


def runs_of(lookup: Lookup, has_links: bool) -> list[Run]:
    """`has_links` says whether any event has a Digital Link."""
    runs: list[Run] = []
    names = iter(lookup.names)
    while some := list(islice(names, _NAMES_A_RUN)):
        stop_if_abandoned()
        runs += _runs_of(some, lookup, has_links)
    return [run for run in runs if run.rests]


def _runs_of(names: list[str], lookup: Lookup, has_links: bool) -> Iterator[Run]:
    plain = [role for role in lookup.roles if role.value not in OPAQUE]
    may_be_classes = [name for name in names if not name.startswith(ID)]
    of_all, of_classes = (_rests(some, has_links) if plain else [] for some in (names, may_be_classes))
    for role in lookup.roles:
        if role in plain:
            yield Run(role.value, of_classes if role in _OF_CLASSES else of_all)
        else:
            wanted = map(as_link, filter(number_of, may_be_classes)) if role is Role.LOT else names
            yield Run(role.value, sorted(lookup_key(role.value, name)[1:] for name in wanted))


def _rests(names: list[str], has_links: bool) -> list[str]:
    return sorted(lookup_key("", form) for name in names for form in _forms_of(name, has_links))


def _forms_of(name: str, has_links: bool) -> list[str]:
    if has_links:
        return representations(name)
    if name.startswith(ID) and "%" not in name:  # the common case, in which it has no other form but its link
        return [name]
    return [each for each in representations(name) if not each.startswith(HOST)]
