"""The derived field `keys`: every identifier that an event can be looked up by, so that one index serves them all.

A key is a letter for the identifier's role, a mark for its kind, and the rest of it.
"""

import re
from base64 import b64encode
from hashlib import sha256
from typing import TypeAlias

from bson import Regex

from epcis_repo.model.events.event import Event, Quantity
from epcis_repo.model.events.object_roles import Role, empties
from epcis_repo.model.identifiers.digital_link import HOST, canonical
from epcis_repo.model.identifiers.epc_patterns import ID, PATTERN, Match
from epcis_repo.store.events.serial_keys import OBJECT_ROLES, PRODUCT

LookupKey: TypeAlias = "str | Regex[str]"

ROLES = {
    "epc": "e",
    "childEPC": "c",
    "parentID": "p",
    "inputEPC": "i",
    "outputEPC": "o",
    "epcClass": "E",
    "inputEPCClass": "I",
    "outputEPCClass": "O",
    "eventID": "n",
    "transformationID": "t",
    "deviceID": "d",
    "media": "m",
}
OPAQUE = "ntlLm"  # these roles' identifiers are compared whole, so a long one can be replaced by its digest
DECLARATION = "w="  # the key of every error declaration
EPC, LINK = ":", "/"
_KINDS = {EPC: ID, "*": PATTERN, LINK: HOST + "/", "=": ""}
_LONGEST_PLAIN = 64
_PUNCTUATION = re.compile(r"[ -/:-@\[-`{-~]")


def keys_for_event(event: Event) -> list[str]:
    keys = []
    if event.epc_list:
        keys += _keys_of_epcs("e", event.epc_list)
    if event.child_epcs:
        keys += _keys_of_epcs("c", event.child_epcs)
    if event.input_epc_list:
        keys += _keys_of_epcs("i", event.input_epc_list)
    if event.output_epc_list:
        keys += _keys_of_epcs("o", event.output_epc_list)
    if event.quantity_list:
        keys += _keys_of_classes("E", event.quantity_list)
    if event.child_quantity_list:
        keys += _keys_of_classes("E", event.child_quantity_list)
    if event.input_quantity_list:
        keys += _keys_of_classes("I", event.input_quantity_list)
    if event.output_quantity_list:
        keys += _keys_of_classes("O", event.output_quantity_list)
    if event.parent_id:
        keys.append(lookup_key("p", event.parent_id))
    if event.epc_class:
        keys.append(lookup_key("E", event.epc_class))
    if event.event_id:
        keys.append(lookup_key("n", event.event_id))
    if event.transformation_id:
        keys.append(lookup_key("t", event.transformation_id))
    if event.action == "DELETE" and event.type == "ObjectEvent":
        keys += [lookup_key(Role.ENDED.value, epc) for epc in event.epc_list or () if epc]
    elif event.parent_id and empties(event):
        keys.append(lookup_key(Role.ENDED.value, event.parent_id))
    if event.sensor_element_list:
        parts = (part for each in event.sensor_element_list for part in (each.metadata, *each.reports) if part)
        keys += sorted({lookup_key("d", part.values["deviceID"]) for part in parts if "deviceID" in part.values})
    if event.error_declaration:
        keys.append(DECLARATION)
    return keys


def _keys_of_epcs(role: str, epcs: tuple[str, ...]) -> list[str]:
    keys, start = [], role + EPC
    for epc in epcs:
        rest = epc.removeprefix(ID)
        keys.append(lookup_key(role, epc) if rest == epc else start + rest)
    return keys


def _keys_of_classes(role: str, quantities: tuple[Quantity, ...]) -> list[str]:
    return [lookup_key(role, each.epc_class) for each in quantities]


def matching(subject: str, match: Match) -> list[LookupKey]:
    """Members of an `$in` on `keys`. MongoDB turns an anchored, literal regex into a range of the index."""
    role = ROLES[subject]
    key = role + LINK + match.text.removeprefix(_KINDS[LINK]) if match.rest else lookup_key(role, match.text)
    if not match.is_prefix:
        return [key]
    starts = [key, role + PRODUCT + key[1:]] if role in OBJECT_ROLES else [key]
    return [Regex(f"^{literal(start)}{match.rest}") for start in starts]


def is_for_products(key: LookupKey) -> bool:
    """Whether it is a pattern for product keys."""
    return isinstance(key, Regex) and key.pattern.startswith(literal(PRODUCT), len("^e"))


def literal(text: str) -> str:
    return _PUNCTUATION.sub(r"\\\g<0>", text)


def lookup_key(role: str, identifier: str) -> str:
    if identifier.startswith(ID):
        return f"{role}:{identifier.removeprefix(ID)}"
    if role and role in OPAQUE:
        if len(identifier) > _LONGEST_PLAIN:
            return f"{role}#{b64encode(sha256(identifier.encode()).digest()[:18]).decode()}"
        return f"{role}={identifier}"
    identifier = canonical(identifier)
    for mark in ":*/":
        if identifier.startswith(_KINDS[mark]):
            return role + mark + identifier.removeprefix(_KINDS[mark])
    return f"{role}={identifier}"


def identifier_of(key: str) -> str:
    """From a key without its role."""
    return _KINDS[key[0]] + key[1:]
