"""Finds the lot numbers and expiry dates in an event's ILMD and extensions, wherever a vendor has put them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from epcis_repo.model.events.event import CBVMDA, XMLNS, XSI, Event, Field
from epcis_repo.model.identifiers.digital_link import HOST, as_link
from epcis_repo.model.identifiers.tags import untagged


class StatementKind(StrEnum):
    """What a field gives. The first four have the CBV's names."""

    LOT = "lotNumber"
    EXPIRY = "itemExpirationDate"
    BEST_BEFORE = "bestBeforeDate"
    SELL_BY = "sellByDate"
    PRODUCT = "gtin"
    IDENTIFIER = "epc"
    SERIAL = "serialNumber"


DATES = (StatementKind.EXPIRY, StatementKind.BEST_BEFORE, StatementKind.SELL_BY)  # the one that counts comes first
_NAMING_GOODS = (StatementKind.PRODUCT, StatementKind.IDENTIFIER, StatementKind.SERIAL)  # the finest comes last

# These are names in any namespace, since the CBV, GS1 US Healthcare and others each have their own.
_NUMBER = r"(?:number|num|no|nr|id|code)"
LOT_FIELD = (
    rf"(?i:(?:has|traceability|item|product|output)?_?(?:lot|batch|batch_?lot|lot_?batch|charg)(?:[_-]?{_NUMBER})?)"
)
_NAMES = {
    StatementKind.LOT: rf"{LOT_FIELD}|(?:batchorlot|lotorbatch){_NUMBER}?|(?:lot|batch)numbers",
    StatementKind.EXPIRY: r"(?:item|lot|batch|product)?(?:expiry|expiration|expires?|useby)(?:date)?(?:time)?"
    r"|exp(?:date|dt)|dateofexpiry|datex|vfdat",
    StatementKind.BEST_BEFORE: r"bestb(?:efore|y)(?:date)?|bbd",
    StatementKind.SELL_BY: r"sellby(?:date)?",
    StatementKind.PRODUCT: r"gtin(?:14)?",
    StatementKind.IDENTIFIER: r"(?:epc|sgtin|epcclass)(?:s|list)?",
    StatementKind.SERIAL: rf"serial{_NUMBER}?(?:s|list)?|ser(?:no|nr)|sn",
}
_TRADE_ITEM = re.compile(r"urn:epc:\w+:(?:[sl]gtin|upui|itip)[:-]|urn:.+:product:|http.+/(?:01|8006)/\d{8}")
# A wrapper with such a word in its name, or as its type, is about something other than the event's goods.
_OTHER_THINGS = re.compile(
    r"(?<![a-z])(?:input|ingredient|component|consumed|source|raw.?mat|packaging.?mat|previous|original|former|old\b"
    r"|parent|certif|licen[cs]e|permit|warranty|calibration|sensor|logger|upload|job\b)"
)
_START_OF_A_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])|_")
_ROLES = ("type", "role", "kind", "usage")
# The names in a pair such as <attr name="LOTNO" value="K21"/>. The second are endings.
_PAIR_NAME = re.compile(r"(?i:.*(?:name|key|label|qualifier)|(?:(?:attr|field|prop|param|char).*)?(?:id|type|code))")
_PAIR_VALUES = ("value", "val", "text", "attribute")
_OWN_VALUES = ("value", "number", "no", "code", "date", "id")  # as in <lot number="K21"/>, the likeliest first


class Statement(NamedTuple):
    """A lot number or a date, with the goods that it is about."""

    kind: StatementKind
    field: Field  # with only its name and its text
    text: str
    wrapper: int  # tells the event's wrappers apart. It is 0 in the event itself, and in its ILMD.
    # The goods must have one name of each set. With no set, nothing says that it is not about all of them.
    about: tuple[frozenset[str], ...]
    is_in_ilmd: bool


class _Wrapper(NamedTuple):
    values: list[tuple[StatementKind, Field]]
    inner: list["_Wrapper"]


def statements_in(event: Event) -> list[Statement]:
    """Some guidelines put a lot number beside the ILMD, and not in it."""
    fields: list[Field] = []
    for field in event.extensions:
        if field.name == "ilmd":
            fields.extend(field.children)
        else:
            fields.append(field)
    found: list[Statement] = []
    if event.ilmd:
        _collect(found, _wrapper_of(event.ilmd.children), 0, (), is_in_ilmd=True)
    if fields:
        _collect(found, _wrapper_of(fields), 0, (), is_in_ilmd=False)
    return found


def may_state_a_lot(fields: Iterable[Field]) -> bool:
    """A quick test. Most extensions have nothing to do with lots."""
    for field in fields:
        if _may_give_a_lot(field.name) and _gives_a_lot(field.name, field.text):
            return True
        for attribute in field.attributes:
            if _may_give_a_lot(attribute.name) and _gives_a_lot(attribute.name, attribute.value):
                return True
        if field.children and may_state_a_lot(field.children):
            return True
    return False


def of_all_goods(statements: Sequence[Statement]) -> list[Statement]:
    """Those that name no goods. The event's own outrank its wrappers', which count only if they agree."""
    unnamed = [each for each in statements if not each.about]
    if not any(each.wrapper for each in unnamed):
        return unnamed
    numbers = {each.text for each in _undisputed(unnamed, StatementKind.LOT)}
    of_other_lots = {each.wrapper for each in unnamed if each.kind is StatementKind.LOT and each.text not in numbers}
    kept = [each for each in unnamed if each.wrapper not in of_other_lots]
    return [each for kind in (StatementKind.LOT, *DATES) for each in _undisputed(kept, kind)]


def _undisputed(statements: Sequence[Statement], kind: StatementKind) -> list[Statement]:
    by_wrapper = defaultdict(list)
    for each in statements:
        if each.kind is kind:
            by_wrapper[each.wrapper].append(each)
    if 0 in by_wrapper:
        return by_wrapper[0]
    opinions = {frozenset(each.text for each in some) for some in by_wrapper.values()}
    return next(iter(by_wrapper.values())) if len(opinions) == 1 else []


@lru_cache(maxsize=4096)
def kind_of(name: str) -> StatementKind | None:
    """By a field's name. Capitals and punctuation do not count, and nor does a namespace."""
    local = re.split("[#:/]", name)[-1]
    letters = re.sub(r"[\W_]", "", local).lower()
    return next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, letters)), None)


def _named_by(name: str, text: str) -> StatementKind | None:
    """What the first half of a pair says that its second half is."""
    if len(text) < 200 and _is_name_in_a_pair(name):
        return kind_of(text)
    return None


@lru_cache(maxsize=4096)
def _may_give_a_lot(name: str) -> bool:
    return kind_of(name) is StatementKind.LOT or _is_name_in_a_pair(name)


def _gives_a_lot(name: str, text: str) -> bool:
    return StatementKind.LOT in (kind_of(name), _named_by(name, text))


def _is_name_in_a_pair(name: str) -> bool:
    """A name such as `deviceID` is none, and its many values would crowd the cache of `kind_of`."""
    return bool(_PAIR_NAME.fullmatch(name))


def _collect(
    found: list[Statement], wrapper: _Wrapper, number: int, about: tuple[frozenset[str], ...], is_in_ilmd: bool
) -> None:
    for kind, field in wrapper.values:
        if kind not in _NAMING_GOODS:
            found.append(Statement(kind, field, field.text.strip(), number, about, is_in_ilmd))
    for inner in wrapper.inner:
        _collect(found, inner, len(found) + 1, about + _goods_named_in(inner), is_in_ilmd)


def _goods_named_in(wrapper: _Wrapper) -> tuple[frozenset[str], ...]:
    """Products and identifiers as their links, and serial numbers as they are."""
    names = defaultdict[StatementKind, set[str]](set)
    for kind, field in wrapper.values:
        text = field.text.strip()
        if kind is StatementKind.PRODUCT and text.isdigit():
            names[kind].add(f"{HOST}/01/{text.zfill(14)}")
        else:
            names[kind].add(as_link(untagged(text)))
    return tuple(frozenset(names[kind]) for kind in _NAMING_GOODS if kind in names)


def _wrapper_of(fields: Iterable[Field]) -> _Wrapper:
    wrapper = _Wrapper([], [])
    for field in fields:
        if field.children or field.attributes:
            _add_compound(wrapper, field)
            continue
        kind = kind_of(field.name)
        if kind is None and _TRADE_ITEM.match(field.text.lstrip()):
            kind = StatementKind.IDENTIFIER
        if kind and field.text.strip():
            wrapper.values.append((kind, _bare(field, kind)))
    return wrapper


def _add_compound(wrapper: _Wrapper, field: Field) -> None:
    """It is a wrapper, unless it only gives one kind of value, as `<attr name="LOTNO">K21</attr>` does."""
    parts = _parts_of(field)
    roles = [each.text for each in parts if each.name.lower() in _ROLES]
    if any(map(_is_of_other_things, (field.name, *roles))):
        return
    inner = _wrapper_of(parts)
    kind, texts = _value_of(field, parts)
    kinds = {each for each, _ in inner.values}
    if kind and kind not in kinds:
        inner.values.extend((kind, Field(CBVMDA, kind.value, text)) for text in texts)
    if kind and kinds <= {kind} and not inner.inner:
        wrapper.values.extend(inner.values)
    elif inner.values or inner.inner:
        wrapper.inner.append(inner)


def _parts_of(field: Field) -> list[Field]:
    """Its text, its attributes and its children, all as fields."""
    parts = [Field("", "value", field.text)] if field.text.strip() else []
    parts += [Field("", each.name, each.value) for each in field.attributes if each.namespace not in (XMLNS, XSI)]
    return [*parts, *field.children]


def _value_of(field: Field, parts: Sequence[Field]) -> tuple[StatementKind | None, list[str]]:
    """What a field is said to give, by its own name or by one of its parts, and the texts that it gives."""
    filled = [each for each in parts if each.text.strip()]
    kind = kind_of(field.name)
    if kind:
        by_name = ([each.text for each in filled if each.name.lower() == name] for name in _OWN_VALUES)
        return kind, next(filter(None, by_name), [])
    for part in filled:
        kind = _named_by(part.name, part.text)
        if kind:
            return kind, [each.text for each in filled if each.name.lower().endswith(_PAIR_VALUES)]
    return None, []


def _is_of_other_things(name: str) -> bool:
    return bool(_OTHER_THINGS.search(_START_OF_A_WORD.sub(" ", name).lower()))


def _bare(field: Field, kind: StatementKind) -> Field:
    """It can stand at the top of an event, where a field needs a namespace."""
    if field.namespace and not field.tail:
        return field
    return Field(CBVMDA, kind.value, field.text)
