"""The derived field `keys`: every identifier that an event can be looked up by, so that one index serves them all.

A key is a letter for the identifier's role, a mark for its kind, and the rest of it.
"""

import re
from base64 import b64encode
from hashlib import sha256

from bson import Regex

from epcis_repo.model.events import Event
from epcis_repo.model.identifiers import ID, PATTERN, Match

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
_LONGEST_PLAIN = 64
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
            keys += [_key(role, epc) for epc in epcs]
    for role, quantities in (
        ("E", event.quantity_list),
        ("E", event.child_quantity_list),
        ("I", event.input_quantity_list),
        ("O", event.output_quantity_list),
    ):
        if quantities:
            keys += [_key(role, element.epc_class) for element in quantities]
    for role, identifier in (("p", event.parent_id), ("E", event.epc_class), ("n", event.event_id)):
        if identifier:
            keys.append(_key(role, identifier))
    return keys


def matching(subject: str, match: Match) -> "str | Regex[str]":
    """A member of an `$in` on `keys`. MongoDB turns an anchored, literal regex into a range of the index."""
    key = _key(ROLES[subject], match.text)
    return Regex("^" + _PUNCTUATION.sub(r"\\\g<0>", key)) if match.is_prefix else key


def _key(role: str, identifier: str) -> str:
    if identifier.startswith(ID):
        return f"{role}:{identifier[len(ID) :]}"
    if identifier.startswith(PATTERN):
        return f"{role}*{identifier[len(PATTERN) :]}"
    if len(identifier) > _LONGEST_PLAIN:  # no pattern can match it, so equality is all that must survive
        return f"{role}#{b64encode(sha256(identifier.encode()).digest()[:18]).decode()}"
    return f"{role}={identifier}"
