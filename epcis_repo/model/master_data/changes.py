"""Says what a capture's master data has replaced, since a partner's file can rename one's own site."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from epcis_repo.model.events.event import Field
from epcis_repo.model.master_data.elements import Element, identity, property_name
from epcis_repo.model.messages import quoted

_MOST_LISTED = 20


def warnings_of(updates: Iterable[tuple[Element, Element]]) -> list[str]:
    """Each update is an element as it was, and as it will be. What is only added gives no warning."""
    sentences = [sentence for before, after in updates for sentence in _replaced(before, after)]
    if len(sentences) > _MOST_LISTED:
        return [
            *sentences[:_MOST_LISTED],
            f"{len(sentences) - _MOST_LISTED:,} more changes to master data are not listed",
        ]
    return sentences


def _replaced(before: Element, after: Element) -> Iterator[str]:
    now = _values_of(after)
    for name, then in sorted(_values_of(before).items()):
        if not set(then) <= set(now[name]):
            was, is_now = quoted(", ".join(then)), quoted(", ".join(now[name]))
            yield f"master data of {quoted(after.id)}: {quoted(name)} was {was}, and is now {is_now}"
    kept = set(map(identity, after.children or ()))
    if lost := [child for child in before.children or () if identity(child) not in kept]:
        others = f" and {len(lost) - 1:,} more" if len(lost) > 1 else ""
        yield f"master data of {quoted(after.id)}: its children no longer include {quoted(lost[0])}{others}"


def _values_of(element: Element) -> defaultdict[str, list[str]]:
    values = defaultdict(list)
    for each in element.properties:
        values[property_name(each.id)].append(_text_of(each.value))
    return values


def _text_of(value: Field) -> str:
    return " ".join(filter(None, [value.text.strip(), *map(_text_of, value.children)]))
