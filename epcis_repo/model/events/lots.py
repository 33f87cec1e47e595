"""The ways in which events and identifiers say that goods belong to a lot."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote

from epcis_repo.model.events.event import Event, Field
from epcis_repo.model.events.lot_statements import (
    DATES,
    Statement,
    StatementKind,
    may_state_a_lot,
    of_all_goods,
    statements_in,
)
from epcis_repo.model.identifiers.digital_link import (
    HOST,
    as_link,
    canonical,
    escaped,
    gs1_key,
    links_of_one_product,
    urns_of,
)
from epcis_repo.model.identifiers.epc_patterns import ID, PATTERN, Match, parse_match
from epcis_repo.model.identifiers.tags import untagged

TRADE_ITEM = f"{HOST}/01/"
_PRODUCT_LENGTH = len(TRADE_ITEM) + 14
_CANONICAL_ITEM = re.compile(rf"{re.escape(TRADE_ITEM)}\d{{14}}/21/", re.ASCII)
_PIECE = f"{HOST}/8006/"  # of a trade item: its GTIN, and then which piece it is of how many
_SGTIN = "urn:epc:id:sgtin:"
EXPIRY_FIELDS = ("itemExpirationDate", "expirationDate", "expiryDate", "bestBeforeDate", "sellByDate")
_LOT_IN_A_LINK = re.compile(r"/(?:01|gtin|8006|itip)/\d+(?:/(?:22|cpv)/[^/]+)?/(?:10|lot)/([^/?#]+)|[?&]10=([^&#]+)")
_EXPIRY_IN_A_LINK = re.compile(r"[?&]17=(\d\d)(\d\d)(\d\d)")
# The seafood industry, among others, names goods that have no GTIN in this way.
_OWN_LOT = re.compile(r"(urn:.+:product):lot:class:([^.]*\.[^.]*)\.(.+)")
_OWN_SERIAL = re.compile(r"(urn:.+:product):serial:obj:([^.]*\.[^.]*)\.(.+)")
_OWN_PRODUCT = re.compile(r"(urn:.+:product):class:([^.]*\.[^.]*)")
_COMPANY_PREFIX = re.compile(r"urn:epc:\w+:(?:sgtin|upui|itip):(\d+)\.")
# Beside an SGTIN's, these are the URNs that begin with a product's company prefix and item reference.
_OTHER_SCHEMES = ("urn:epc:class:lgtin:", f"{ID}upui:", f"{ID}itip:", f"{PATTERN}itip:")


class Membership(NamedTuple):
    """An event's statement that some objects, or an amount of a product, are of a lot."""

    members: Sequence[str]  # as they are written
    number: str
    lot: str | None  # its link. Goods with no product have only the number.


def memberships(event: Event) -> Iterator[Membership]:
    """Those that the identifiers' canonical forms do not show."""
    epcs, classes = _goods_of(event)
    lots = {each for each in classes if number_of(each)}
    for members, statements in _by_members(event, epcs, classes):
        for each in statements:
            if each.kind is StatementKind.LOT:
                yield Membership(members, each.text, None if members[0] in lots else lot_of(members[0], each.text))
    for member in names_in(event):
        if "/" in member and (found := _LOT_IN_A_LINK.search(member)) and not number_of(member):
            number = unquote(found[1] or found[2])
            yield Membership([member], number, lot_of(member, number))


def stated_expiries(event: Event) -> dict[str, str]:
    """The expiry of each of the event's objects and classes that has one, by its name as it is written."""
    epcs, classes = _goods_of(event)
    dates: dict[str, str] = {}
    for members, statements in _by_members(event, epcs, classes):
        date = _expiry_in(statements)
        if date:
            dates |= dict.fromkeys(members, date)
    return dates


def lot_fields(event: Event) -> tuple[Field, ...]:
    """What its extensions say of the lot and the expiry of all its goods, as fields that hold nothing else."""
    return tuple(each.field for each in _common_statements(event) if not each.is_in_ilmd)


def _goods_of(event: Event) -> tuple[Sequence[str], list[str]]:
    """The objects and the classes that its ILMD is about. Inputs and parents are not among them."""
    epcs = event.epc_list or event.output_epc_list or event.child_epcs or ()
    quantities = event.quantity_list or event.output_quantity_list or event.child_quantity_list or ()
    classes = [each.epc_class for each in quantities]
    return epcs, [event.epc_class] if event.epc_class else classes


def _by_members(
    event: Event, epcs: Sequence[str], classes: list[str]
) -> Iterator[tuple[Sequence[str], list[Statement]]]:
    """What is said of one item outranks what is said of all the goods."""
    statements = statements_in(event)
    if not statements:
        return
    common = _without_repeats(of_all_goods(statements))
    by_name = defaultdict(list)
    for each in statements:
        if each.about:
            for name in each.about[-1]:
                by_name[name].append(each)
    members = [*epcs, *classes]
    if len(epcs) > 1 and not by_name and links_of_one_product(epcs):  # as a packaging line sends them
        yield epcs, common
        members = classes
    for member in members:
        own = _statements_about(member, by_name) if by_name else []
        if not own:
            yield [member], common
        elif any(each.kind is StatementKind.LOT for each in own):
            yield [member], own + _dates_of_the_same_lot(own, common)
        else:
            yield [member], own + common


def _statements_about(member: str, by_name: Mapping[str, list[Statement]]) -> list[Statement]:
    link = as_link(untagged(member))
    serial = unquote(link.rpartition("/" if link.startswith(HOST) else ".")[2])
    names = (link, serial, product_of(member) or link)
    candidates = [each for name in names for each in by_name.get(name, ())]
    return _without_repeats([each for each in candidates if not any(some.isdisjoint(names) for some in each.about)])


def _dates_of_the_same_lot(own: list[Statement], common: list[Statement]) -> list[Statement]:
    """An item of another lot than the rest does not have their expiry."""
    numbers = {each.text for each in own if each.kind is StatementKind.LOT}
    if any(each.kind is StatementKind.LOT and each.text not in numbers for each in common):
        return []
    return [each for each in common if each.kind is not StatementKind.LOT]


def _common_statements(event: Event) -> list[Statement]:
    statements = statements_in(event)
    epcs, classes = _goods_of(event)
    if not (any(each.about for each in statements) and (epcs or classes)):
        return _without_repeats(of_all_goods(statements))
    common, *others = (some for _, some in _by_members(event, epcs, classes))
    for some in others:
        said = {(each.kind, each.text) for each in some}
        common = [each for each in common if (each.kind, each.text) in said]
    return common


def _without_repeats(statements: list[Statement]) -> list[Statement]:
    if len(statements) < 2:
        return statements
    return list({(each.kind, each.text): each for each in statements}.values())


def _expiry_in(statements: list[Statement]) -> str | None:
    return next((each.text for kind in DATES for each in statements if each.kind is kind), None)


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
    numbers = {name: number_of(name) for name in names_in(event) if not name.startswith(ID)}
    return {name: number for name, number in numbers.items() if number}


def may_name_lots(event: Event) -> bool:
    """A quick test, which spares most events the functions above."""
    if event.ilmd or event.epc_class or event.quantity_list or event.child_quantity_list:
        return True
    if event.input_quantity_list or event.output_quantity_list:
        return True
    if event.extensions and may_state_a_lot(event.extensions):
        return True
    epcs = event.epc_list or event.child_epcs or (*(event.input_epc_list or ()), *(event.output_epc_list or ()))
    text = "".join(epcs) + (event.parent_id or "")
    return "/" in text or "class:" in text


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
    if _CANONICAL_ITEM.match(identifier):  # the two common cases need no link made
        return identifier[:_PRODUCT_LENGTH]
    if identifier.startswith(_SGTIN):
        parts = identifier.removeprefix(_SGTIN).split(".", 2)
        key = gs1_key("sgtin", parts[0], parts[1]) if len(parts) == 3 else None
        return key and TRADE_ITEM + key
    if (link := as_link(untagged(identifier))).startswith(TRADE_ITEM):
        return link[:_PRODUCT_LENGTH]
    if link.startswith(_PIECE):
        return TRADE_ITEM + link.removeprefix(_PIECE)[:14]
    own = _OWN_LOT.fullmatch(identifier) or _OWN_SERIAL.fullmatch(identifier) or _OWN_PRODUCT.fullmatch(identifier)
    return f"{own[1]}:class:{own[2]}" if own else None


def is_product(identifier: str) -> bool:
    return not identifier.startswith(_SGTIN) and product_of(identifier) == as_link(identifier)


def matches_for_product(text: str) -> Sequence[Match]:
    """In a query, a pattern of serial numbers leaves out lots, UPUIs and pieces. Here it takes them in."""
    if not text.startswith((PATTERN, "http")):  # a product that has no GTIN
        kinds = (":product:lot:class:", ":product:serial:obj:")
        return [Match(text), *(Match(text.replace(":product:class:", kind) + ".", True) for kind in kinds)]
    patterns = [text] if text.startswith(PATTERN) else urns_of(as_link(text)).values()
    matches = [match for pattern in patterns for match in parse_match(pattern, classes=True)]
    if text.startswith("http"):
        matches.append(Match(as_link(text), True))
    for match in [each for each in matches if each.is_prefix]:
        if match.text.startswith(f"{ID}sgtin:"):
            matches += [Match(match.text.replace(_SGTIN, scheme), True) for scheme in _OTHER_SCHEMES]
        elif match.text.startswith(TRADE_ITEM):
            matches += [Match(match.text.replace(TRADE_ITEM, key), True, ".*") for key in (TRADE_ITEM, _PIECE)]
    return matches


def lot_of(member: str, number: str) -> str | None:
    """The identity of the lot that has this number among the member's product."""
    product = product_of(member)
    return product and _lot_of_product(product, number)


@lru_cache(maxsize=4096)
def _lot_of_product(product: str, number: str) -> str:
    if product.startswith(TRADE_ITEM):
        return f"{product}/10/{escaped(number)}"
    return f"{product.replace(':product:class:', ':product:lot:class:')}.{number}"


def written_like(member: str, lot: str) -> str:
    """The lot as a URN, if its member is written as one."""
    urn = _COMPANY_PREFIX.match(untagged(member))
    if urn is None:
        return lot
    return urns_of(lot, len(urn[1])).get(urn[1], lot)


def as_serial_number(lot: str) -> str:
    """So that a pattern of serial numbers can be tried on it."""
    return canonical(lot).replace("urn:epc:class:lgtin:", _SGTIN).replace("/10/", "/21/", 1)
