"""Helps to word an error: a user's value made short, and the name that they may have meant."""

import difflib
from collections.abc import Iterable


def quoted(value: str) -> str:
    """A user's value, short enough for a message."""
    return repr(value if len(value) <= 80 else value[:77] + "...")


def suggestion(given: str, names: Iterable[str]) -> str:
    """A sentence that offers the nearest of `names`, if one is near."""
    by_folded = {name.lower(): name for name in names}
    folded = given[:100].lower()
    # People most often leave the operator off, as in `epc` for `MATCH_epc`.
    nearest = [name for name in by_folded if name.partition("_")[2] == folded]
    nearest = nearest or difflib.get_close_matches(folded, by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]}?" if nearest else ""


def not_of_this_type(event_type: str, field: str) -> str:
    return f"is not allowed here: this type of event, {event_type}, has no {field}"
