"""The lookup keys for an event's business context. They share the field `keys`, and its index, with the identifiers.

Such a key only narrows a query: its conditions are still tested on the fields. So keys may be shared by unequal values.
"""

from base64 import b64encode
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

from epcis_repo.model.events.dealings import transaction_number
from epcis_repo.model.events.event import Event
from epcis_repo.model.events.lots import lots_named_by, may_name_lots, memberships
from epcis_repo.model.events.object_roles import Role, has_tags, with_tags_decoded
from epcis_repo.store.connection import Document
from epcis_repo.store.events.lookup_keys import keys_for_event, lookup_key

REFERENCE_ROLES = {"bizTransactionList": "b", "sourceList": "s", "destinationList": "r"}
# One key stands for these together, since a key for each would double the database's work on a capture.
COMBINED = ("eventType", "action", "bizStep", "disposition", "bizLocation")
KEYED_SCOPES = {"": "extensions", "ILMD": "ilmd"}
ALWAYS_INDEXED = frozenset({"lotNumber"})
FIRST_REVISION = 1
MOST_KEYS = 1000
TOO_MANY = "v="  # stands for an event's references and fields if it has more than that; every look-up includes it
_LONGEST_PLAIN = 64

Combination = tuple[str | None, ...]  # of the values of COMBINED
Context = tuple[Combination, tuple[str, ...]]  # with its companions: an event's read point, and the keys of its parties
_OF_PARTIES = (f"{REFERENCE_ROLES['sourceList']}=", f"{REFERENCE_ROLES['destinationList']}=", TOO_MANY)


class KeyRules(NamedTuple):
    """Which extension fields get keys, by their names without a namespace. Each added field begins a new revision."""

    revision: int = FIRST_REVISION
    fields: frozenset[str] = ALWAYS_INDEXED
    serials: int = 0  # how many are stored, which gives the epoch


DEFAULT_RULES = KeyRules()


def combination_of(document: Document) -> Combination:
    return tuple(map(document.get, COMBINED))


def context_of(document: Document, keys: Iterable[str]) -> Context:
    """`keys` has at least its detail keys."""
    companions = companions_of_read_point(document.get("readPoint"))
    for key in keys:
        if key.startswith(_OF_PARTIES):
            companions += (key,)
    return combination_of(document), companions


@lru_cache(maxsize=4096)
def companions_of_read_point(read_point: str | None) -> tuple[str, ...]:
    """A position is none, since each event may have its own."""
    if read_point is None or read_point.startswith("geo:"):
        return ()
    return (f"@{shortened(read_point)}",)


@lru_cache(maxsize=4096)
def combination_key(combination: Combination) -> str:
    return f"k={_digest(ascii(combination))}"


def detail_keys(document: Document, fields: frozenset[str]) -> list[str]:
    """Those for a stored event's references, and for its extension fields that have these names."""
    keys = set()
    for name in REFERENCE_ROLES:
        if name in document:
            for entry in document[name]:
                keys.add(reference_key(REFERENCE_ROLES[name], entry["value"]))
    for field in _extension_fields(document):
        name = local_name(field["fieldName"])
        if name in fields:
            for value in field.get("values", ()):
                keys.add(field_key(name, value))
            if "text" in field:
                keys.add(field_key(name, field["text"]))
    if len(keys) > MOST_KEYS:
        return [TOO_MANY]
    return sorted(keys)


def implied_keys(event: Event) -> list[str]:
    """Those of what the event does not name outright: its goods' lots, and the EPCs in its tags."""
    if not has_tags(event):
        return lot_keys(event)
    of_epcs = set(keys_for_event(with_tags_decoded(event))).difference(keys_for_event(event))
    return sorted(of_epcs) + lot_keys(event)


def lot_keys(event: Event) -> list[str]:
    if not may_name_lots(event):
        return []
    found = {(each.number, each.lot) for each in memberships(event)}
    numbers = {number for number, _ in found}.union(lots_named_by(event).values())
    keys = {lookup_key(Role.LOT.value, lot) for _, lot in found if lot}
    return sorted(keys.union(lookup_key(Role.LOT_NUMBER.value, number) for number in numbers))


def missing_detail_keys(document: Document, fields: frozenset[str]) -> list[str]:
    present = set(document["keys"])
    if TOO_MANY in present:
        return []
    return [key for key in detail_keys(document, fields) if key not in present]


def reference_key(role: str, value: str) -> str:
    """A transaction's key begins with its number, so that the number alone can find it."""
    rest = value.removeprefix("urn:epcglobal:cbv:bt:").removeprefix("urn:epc:id:")
    if role != REFERENCE_ROLES["bizTransactionList"]:
        return f"{role}={shortened(rest)}"
    number = transaction_number(value)
    return start_of_transaction_keys(number) + shortened(rest.removesuffix(number))


def start_of_transaction_keys(number: str) -> str:
    return f"{REFERENCE_ROLES['bizTransactionList']}={shortened(number)} "


def field_key(name: str, value: object) -> str:
    """Values that MongoDB takes as equal have one key, and so have texts that differ only in their padding."""
    if isinstance(value, str):
        text = value.strip()
    elif isinstance(value, int | float):
        text = f"{value + 0.0:.15g}"
    elif isinstance(value, datetime):
        text = f"{value.replace(microsecond=0).timestamp():.0f}"
    else:
        text = ""  # a position, which no query can equal
    return f"f={shortened(f'{name} {text}')}"


@lru_cache(maxsize=4096)
def local_name(field_name: str) -> str:
    return field_name.rpartition("#")[2]


def shortened(text: str) -> str:
    """Short texts stay as they are, so that numbers in a series are neighbours in the index."""
    return text if len(text) <= _LONGEST_PLAIN else f"#{_digest(text)}"


def _digest(text: str) -> str:
    return b64encode(sha256(text.encode()).digest()[:12]).decode()


def _extension_fields(document: Document) -> list[Document]:
    fields = []
    for top in document.get("extensions", ()):
        fields.append(top)
        fields += top.get("inner", ())
    if "ilmd" in document:
        fields += document["ilmd"].get("inner", ())
    return fields
