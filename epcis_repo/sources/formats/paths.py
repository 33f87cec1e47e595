"""Any device's JSON. A path such as `data.tags[*].epc` leads to a value, and its `*` makes a row of each member."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

import msgspec

from epcis_repo.model.messages import quoted
from epcis_repo.sources.formats.readers import messages_in
from epcis_repo.sources.formats.rows import Row, RowReader, names_in
from epcis_repo.sources.model import Source
from epcis_repo.sources.reads import Contents

Steps = tuple[str, ...]
_EACH = "*"
_STEP = re.compile(r"""\[(?:'([^']*)'|"([^"]*)"|([^\]]*))\]|([^.\[]+)""")
_values = msgspec.json.Decoder().decode_lines


def steps_of(path: str) -> Steps:
    """A name that holds a dot is written as ['a.b']."""
    found = _STEP.findall(re.sub(r"^\$(?=[.\[])", "", path))
    return tuple("".join(each) or _EACH for each in found)


def list_of_rows(source: Source) -> Steps:
    """The way to the innermost list that the paths go through. Raises ValueError if they go through different ones."""
    ways = []
    for steps in map(steps_of, names_in(source)):
        ways.append(steps[: max((place + 1 for place, step in enumerate(steps) if step == _EACH), default=0)])
    longest = max(ways, key=len, default=())
    if any(longest[: len(way)] != way for way in ways):
        raise ValueError("the paths with a * must all go through the same list")
    return longest


def read_json(text: bytes, source: Source, contents: Contents, arrival: datetime) -> None:
    paths, way = {name: steps_of(name) for name in names_in(source)}, list_of_rows(source)
    rows = []
    for number, message in enumerate(messages_in(text, _values), 1):
        for members in _members_along(message, way):
            place = ", member ".join([f"message {number}", *(f"{each + 1}" for each in members)])
            values = {name: _value_at(message, steps, members) for name, steps in paths.items()}
            wrong = [name for name, value in values.items() if isinstance(value, dict | list)]
            if wrong:
                contents.fault(place, f"{quoted(wrong[0])} leads to a list or an object, and not to a value")
            else:
                rows.append(Row(place, values))
        if not _has_any_path(message, paths.values()):
            contents.fault(f"message {number}", f"it has none of the paths {', '.join(map(quoted, paths))}")
    RowReader(source, contents, arrival).read(rows)


def _has_any_path(message: Any, paths: Iterable[Steps]) -> bool:
    """A message with just its time, or with an empty list, is a heartbeat. Another device's must not pass for one."""
    starts = (steps[: steps.index(_EACH)] if _EACH in steps else steps for steps in paths)
    return message == {} or any(_value_at(message, steps, ()) is not None for steps in starts)


def _members_along(node: Any, way: Steps) -> Iterator[tuple[int, ...]]:
    """For each row, which member it takes of each list."""
    if _EACH not in way:
        yield ()
        return
    place = way.index(_EACH)
    for number, member in enumerate(_as_list(_value_at(node, way[:place], ()))):
        yield from ((number, *rest) for rest in _members_along(member, way[place + 1 :]))


def _as_list(node: Any) -> list[Any]:
    """Some devices write a list of one as that one."""
    if node is None:
        return []
    return node if isinstance(node, list) else [node]


def _value_at(node: Any, steps: Steps, members: Sequence[int]) -> Any:
    chosen = iter(members)
    for step in steps:
        if step == _EACH:
            node = _as_list(node)[next(chosen)]
        elif isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
        elif isinstance(node, dict):
            node = node.get(step)
        else:
            return None
    return node
