"""The index keys under which a lookup's events are stored."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from epcis_repo.concurrency import in_thread_if_large, stop_if_abandoned
from epcis_repo.history.evidence import Lookup
from epcis_repo.model.events.lots import number_of
from epcis_repo.model.events.object_roles import Role
from epcis_repo.model.identifiers.digital_link import HOST, as_link
from epcis_repo.model.identifiers.epc_patterns import ID, representations
from epcis_repo.store.directory.finding import Directory
from epcis_repo.store.events.lookup_keys import OPAQUE, lookup_key
from epcis_repo.store.events.serial_keys import IN_EPOCH, OBJECT_ROLES, SERIAL_START, serial_in

KEYS_IN_A_SHARED_READ = 1000
_ABOUT_A_NAME = 200  # bytes' worth of work
_NAMES_A_RUN = 25_000  # about a megabyte of a command
_EPC = Role.EPC.value
_OF_CLASSES = (Role.CLASS, Role.INPUT_CLASS, Role.OUTPUT_CLASS)


class Run(NamedTuple):
    """Keys of one role, without its letter. They are sorted, or mongos and each shard would sort them."""

    letter: str
    rests: list[str]

    def whole(self) -> list[str]:
        return [self.letter + rest for rest in self.rests]


async def runs_of(lookup: Lookup, has_links: bool, directory: Directory) -> list[Run]:
    """`has_links` says whether any event has a Digital Link."""
    size = len(lookup.names) * _ABOUT_A_NAME
    runs = await in_thread_if_large(size, lambda: list(_runs_without_serials(lookup, has_links)))
    roles = [role.value for role in lookup.roles if role.value in OBJECT_ROLES]
    if roles:  # their keys differ only in their letters
        rests = await in_thread_if_large(size, lambda: _rests(lookup.names, has_links))
        keys = await directory.stored_keys([roles[0] + rest for rest in rests])
        parts = await in_thread_if_large(size, lambda: list(_parts_of([str(key)[1:] for key in keys])))
        runs += [Run(role, part) for part in parts for role in roles]
    return runs


def _runs_without_serials(lookup: Lookup, has_links: bool) -> Iterator[Run]:
    may_be_classes = [name for name in lookup.names if not name.startswith(ID)]
    for role in lookup.roles:
        if role in _OF_CLASSES:
            rests = _rests(may_be_classes, has_links)
        elif role.value in OPAQUE:
            wanted = map(as_link, filter(number_of, may_be_classes)) if role is Role.LOT else lookup.names
            rests = [lookup_key(role.value, name)[1:] for name in wanted]
        else:
            continue
        yield from (Run(role.value, part) for part in _parts_of(sorted(rests)))


def _parts_of(rests: list[str]) -> Iterator[list[str]]:
    """A large one ends where an epoch does. Its range of the index is then narrow, and in many roles empty."""
    part: list[str] = []
    for _, some in groupby(rests, _epoch_in):
        for rest in some:
            part.append(rest)
            if len(part) == _NAMES_A_RUN:
                stop_if_abandoned()
                yield part
                part = []
        if len(part) > KEYS_IN_A_SHARED_READ:
            yield part
            part = []
    if part:
        yield part


def _epoch_in(rest: str) -> str:
    return rest[: SERIAL_START - 1] if rest.startswith(IN_EPOCH) else ""


def _rests(names: Iterable[str], has_links: bool) -> list[str]:
    return [lookup_key("", form) for name in names for form in _forms_of(name, has_links)]


def _forms_of(name: str, has_links: bool) -> list[str]:
    if has_links:
        return representations(name)
    if name.startswith(ID) and "%" not in name:  # the common case, in which it has no other form but its link
        return [name]
    return [each for each in representations(name) if not each.startswith(HOST)]


def serials_of(names: Iterable[str], has_links: bool) -> tuple[dict[str, str], set[str]]:
    """Each serial under which one may be stored, with its name; and the names that have a form which is no serial."""
    serials, others = {}, set()
    for name in names:
        for form in _forms_of(name, has_links):
            serial = serial_in(lookup_key(_EPC, form))
            if serial is None or serial in serials:
                others.add(name)
            else:
                serials[serial] = name
    return serials, others
