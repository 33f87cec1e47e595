"""The ways in which events and identifiers say that goods belong to a lot."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote

from epcis_repo.model.events import Event, Field
from epcis_repo.model.identifiers.digital_link import HOST, as_link, canonical, escaped, gs1_key, urns_of
from epcis_repo.model.identifiers.epc_patterns import ID, PATTERN, Match, parse_match
from epcis_repo.model.identifiers.tags import untagged

TRADE_ITEM = f"{HOST}/01/"
_PRODUCT_LENGTH = len(TRADE_ITEM) + 14
_SGTIN = "urn:epc:id:sgtin:"
# In any namespace, since the CBV, GS1 US Healthcare and others each have their own.
LOT_FIELD = r"(?i:(?:has|traceability)?(?:lot|batch|batch_?lot)(?:_?(?:number|no|id|code))?)"
EXPIRY_FIELDS = ("itemExpirationDate", "expirationDate", "expiryDate", "bestBeforeDate", "sellByDate")
_LOT_IN_A_LINK = re.compile(r"/(?:01|gtin)/\d+(?:/(?:22|cpv)/[^/]+)?/(?:10|lot)/([^/?#]+)|[?&]10=([^&#]+)")
_EXPIRY_IN_A_LINK = re.compile(r"[?&]17=(\d\d)(\d\d)(\d\d)")
# The seafood industry, among others, names goods that have no GTIN in this way.
_OWN_LOT = re.compile(r"(urn:.+:product):lot:class:([^.]*\.[^.]*)\.(.+)")
_OWN_PRODUCT = re.compile(r"(urn:.+:product):class:([^.]*\.[^.]*)")


class Membership(NamedTuple):
    """An event's statement that an object, or an amount of a product, is of a lot."""

    member: str  # as it is written
    number: str
    lot: str | None  # its link. Goods with no product have only the number.


def memberships(event: Event) -> Iterator[Membership]:
    """Those that the identifiers' canonical forms do not show."""
    epcs = event.epc_list or event.output_epc_list or event.child_epcs or ()
    quantities = event.quantity_list or event.output_quantity_list or event.child_quantity_list or ()
    classes = [each.epc_class for each in quantities]
    for number in stated_numbers(event):
        for member in epcs:
            yield Membership(member, number, lot_of(member, number))
        for member in classes:
            yield Membership(member, number, None if number_of(member) else lot_of(member, number))
    for member in names_in(event):
        if "/" in member and (found := _LOT_IN_A_LINK.search(member)) and not number_of(member):
            number = unquote(found[1] or found[2])
            yield Membership(member, number, lot_of(member, number))


def stated_numbers(event: Event) -> list[str]:
    numbers = [each.text.strip() for each in _statements(event) if _is_lot_field(each.name)]
    return list(dict.fromkeys(filter(None, numbers)))


@lru_cache(maxsize=4096)
def _is_lot_field(name: str) -> bool:
    return bool(re.fullmatch(LOT_FIELD, name))


def states_a_lot(extension: Field) -> bool:
    """Whether an event's extension gives its goods' lot or expiry."""
    return _is_lot_field(extension.name) or extension.name in ("ilmd", *EXPIRY_FIELDS)


def _statements(event: Event) -> list[Field]:
    """Some guidelines put a lot number beside the ILMD, and not in it."""
    ilmd = [event.ilmd] if event.ilmd else [each for each in event.extensions if each.name == "ilmd"]
    return [*(each for top in ilmd for _, each in top.walk()), *event.extensions]


def names_in(event: Event) -> Iterator[str]:
    """Of its objects and classes, in any role."""
    for epcs in (event.epc_list, event.child_epcs, event.input_epc_list, event.output_epc_list):
        yield from epcs or ()
    yield from classes_in(event)
    if event.parent_id:
        yield event.parent_id


def classes_in(event: Event) -> list[str]:
    lists = event.quantity_list, event.child_quantity_list, event.input_quantity_list, event.output_quantity_list
    classes = [each.epc_class for listed in lists if listed for each in listed]
    return [*classes, event.epc_class] if event.epc_class else classes


def lots_named_by(event: Event) -> dict[str, str]:
    """The identifiers that are lots themselves, with their numbers."""
    return {name: number for name in names_in(event) if (number := number_of(name))}


def may_name_lots(event: Event) -> bool:
    """A quick test, which spares most events the functions above."""
    if event.ilmd or event.epc_class or event.quantity_list or event.child_quantity_list:
        return True
    if event.input_quantity_list or event.output_quantity_list:
        return True
    for field in event.extensions:
        if _is_lot_field(field.name) or field.name == "ilmd":
            return True
    epcs = event.epc_list or event.child_epcs or (*(event.input_epc_list or ()), *(event.output_epc_list or ()))
    text = "".join(epcs) + (event.parent_id or "")
    return "/" in text or "class:" in text


def stated_expiry(event: Event) -> str | None:
    stated = {each.name: each.text.strip() for each in _statements(event)}
    return next(filter(None, map(stated.get, EXPIRY_FIELDS)), None)


def expiry_in_link(identifier: str) -> str | None:
    found = _EXPIRY_IN_A_LINK.search(identifier)
    return f"20{found[1]}-{found[2]}-{found[3]}".removesuffix("-00") if found else None  # day 00 is the month's end


def number_of(identifier: str) -> str | None:
    """The lot number, if the identifier names a lot."""
    if identifier.startswith("urn:epc:class:lgtin:"):
        parts = identifier.split(".", 2)
        return unquote(parts[2]) if len(parts) == 3 else None
    if identifier.startswith("http"):
        link = canonical(identifier)
        is_lot = link.startswith(TRADE_ITEM) and link.startswith("/10/", _PRODUCT_LENGTH)
        return unquote(link[_PRODUCT_LENGTH + len("/10/") :]) if is_lot else None
    own = _OWN_LOT.fullmatch(identifier) if ":lot:class:" in identifier else None
    return unquote(own[3]) if own else None


def product_of(identifier: str) -> str | None:
    """The identity of the product that a serial number or a lot is of. A product is its own."""
    if identifier.startswith(_SGTIN):  # the common case, with no link made
        parts = identifier.removeprefix(_SGTIN).split(".", 2)
        key = gs1_key("sgtin", parts[0], parts[1]) if len(parts) == 3 else None
        return key and TRADE_ITEM + key
    if (link := as_link(untagged(identifier))).startswith(TRADE_ITEM):
        return link[:_PRODUCT_LENGTH]
    own = _OWN_LOT.fullmatch(identifier) or _OWN_PRODUCT.fullmatch(identifier)
    return f"{own[1]}:class:{own[2]}" if own else None


def is_product(identifier: str) -> bool:
    return not identifier.startswith(_SGTIN) and product_of(identifier) == as_link(identifier)


def matches_for_product(text: str) -> Sequence[Match]:
    """In a query, a pattern of serial numbers leaves out lots. Here it takes them in."""
    if not text.startswith((PATTERN, "http")):  # a product that has no GTIN
        kinds = (":product:lot:class:", ":product:serial:obj:")
        return [Match(text), *(Match(text.replace(":product:class:", kind) + ".", True) for kind in kinds)]
    patterns = [text] if text.startswith(PATTERN) else urns_of(as_link(text)).values()
    matches = [match for pattern in patterns for match in parse_match(pattern, classes=True)]
    if text.startswith("http"):
        matches.append(Match(as_link(text), True))
    for match in [each for each in matches if each.is_prefix]:
        if match.text.startswith(f"{ID}sgtin:"):
            matches.append(Match(match.text.replace(f"{ID}sgtin:", "urn:epc:class:lgtin:"), True))
        elif match.text.startswith(f"{HOST}/01/"):
            matches.append(match._replace(rest=".*"))
    return matches


def lot_of(member: str, number: str) -> str | None:
    """The identity of the lot that has this number among the member's product."""
    product = product_of(member)
    if product is None:
        return None
    if product.startswith(TRADE_ITEM):
        return f"{product}/10/{escaped(number)}"
    return f"{product.replace(':product:class:', ':product:lot:class:')}.{number}"


def written_like(member: str, lot: str) -> str:
    """The lot as a URN, if its member is written as one."""
    prefix = untagged(member).rpartition(":sgtin:")[2].partition(".")[0]
    return urns_of(lot, len(prefix)).get(prefix, lot)


def as_serial_number(lot: str) -> str:
    """So that a pattern of serial numbers can be tried on it."""
    return canonical(lot).replace("urn:epc:class:lgtin:", _SGTIN).replace("/10/", "/21/", 1)
