"""The derived field `keys`: every identifier that an event can be looked up by, so that one index serves them all.

A key is a letter for the identifier's role, a mark for its kind, and the rest of it.
"""

import re
from base64 import b64encode
from hashlib import sha256

from bson import Regex

from epcis_repo.model.events import Event
from epcis_repo.model.identifiers import ID, PATTERN, Match
from epcis_repo.model.links import HOST, canonical

ROLES = {
    "epc": "e",
    "parentID": "p",
    "inputEPC": "i",
    "outputEPC": "o",
    "epcClass": "E",
    "inputEPCClass": "I",
    "outputEPCClass": "O",
    "eventID": "n",
}
LINK = "/"
_KINDS = {":": ID, "*": PATTERN, LINK: HOST + "/", "=": ""}
_LONGEST_EVENT_ID = 64
_PUNCTUATION = re.compile(r"[ -/:-@\[-`{-~]")


def keys_of(event: Event) -> list[str]:
    keys = []
    for role, epcs in (
        ("e", event.epc_list),
        ("e", event.child_epcs),
        ("i", event.input_epc_list),
        ("o", event.output_epc_list),
    ):
        if epcs:
            keys += [key_of(role, epc) for epc in epcs]
    for role, quantities in (
        ("E", event.quantity_list),
        ("E", event.child_quantity_list),
        ("I", event.input_quantity_list),
        ("O", event.output_quantity_list),
    ):
        if quantities:
            keys += [key_of(role, element.epc_class) for element in quantities]
    for role, identifier in (("p", event.parent_id), ("E", event.epc_class), ("n", event.event_id)):
        if identifier:
            keys.append(key_of(role, identifier))
    return keys


def matching(subject: str, match: Match) -> "str | Regex[str]":
    """A member of an `$in` on `keys`. MongoDB turns an anchored, literal regex into a range of the index."""
    role = ROLES[subject]
    key = role + LINK + match.text.removeprefix(_KINDS[LINK]) if match.rest else key_of(role, match.text)
    return Regex(f"^{literal(key)}{match.rest}") if match.is_prefix else key


def literal(text: str) -> str:
    return _PUNCTUATION.sub(r"\\\g<0>", text)


def key_of(role: str, identifier: str) -> str:
    if identifier.startswith(ID):
        return f"{role}:{identifier[len(ID) :]}"
    if role == "n":
        long = len(identifier) > _LONGEST_EVENT_ID  # no pattern can match it, so equality is all that must survive
        return f"n#{b64encode(sha256(identifier.encode()).digest()[:18]).decode()}" if long else f"n={identifier}"
    identifier = canonical(identifier)
    return next(
        f"{role}{mark}{identifier[len(start) :]}" for mark, start in _KINDS.items() if identifier.startswith(start)
    )


def identifier_of(key: str) -> str:
    """From a key without its role."""
    return _KINDS[key[0]] + key[1:]
