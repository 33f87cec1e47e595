"""Turns what `query` was given for an object or a place into parameters, and explains an empty answer."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import click

from epcis_repo.cli.client import Json, RefusedError, Server, ask
from epcis_repo.cli.display import printable
from epcis_repo.model.events.cbv import VOCABULARIES
from epcis_repo.model.identifiers.epc_patterns import ID, PATTERN
from epcis_repo.model.messages import suggestion

_KINDS = {
    "MATCH_epc": ("object", "lot", "product"),
    "MATCH_parentID": ("object",),
    "EQ_readPoint": ("readPoint",),
}


def parameters_for(server: Server, given: Mapping[str, Sequence[str]]) -> list[tuple[str, str]]:
    """A lot or a product is not among an event's EPCs, so `about` asks for it."""
    pairs = []
    for name, texts in given.items():
        matches = [_match_for(server, text, _KINDS[name]) for text in texts]
        is_class = any(each and each["kind"] in ("lot", "product") for each in matches)
        values = [each["id"] if each else text for each, text in zip(matches, texts, strict=True)]
        pairs += [("about" if is_class else name, "|".join(values))] if values else []
    return pairs


def _match_for(server: Server, text: str, kinds: Sequence[str]) -> Json | None:
    if text.startswith((ID, PATTERN)) or not text:
        return None
    matches = [each for each in _search(server, text).get("matches", ()) if each["kind"] in kinds]
    if len(matches) > 1 and matches[0]["kind"] == matches[1]["kind"]:  # a barcode's item comes before its lot
        choices = [f"{each['id']}  {each['name'] or ''}".rstrip() for each in matches]
        raise click.UsageError(printable("\n  ".join([f"{text!r} can mean any of these:", *choices])))
    return next(iter(matches), None)


def explain_emptiness(server: Server, given: Mapping[str, Sequence[str]]) -> None:
    """It says whether any event names each of them at all."""
    for text in (text for texts in given.values() for text in texts):
        if not (reply := _search(server, text)):
            continue
        lines = [f"warning: {each}" for each in reply["warnings"]]
        for each in reply["matches"]:
            lines += [
                f"Some events name it. For all of them, give {key}={value}" for key, value in each["query"].items()
            ]
        if not reply["matches"]:
            lines.append(f"warning: No event names {text!r} at all. It may be misspelt.")
        click.echo(printable("\n".join(lines)), err=True)


def warn_of_slips(pairs: Sequence[tuple[str, str]]) -> None:
    """The standard's parameters are strict, so a slip in one only gives an empty answer."""
    warnings = [warning for name, value in pairs for text in value.split("|") if (warning := _slip_in(name, text))]
    times = dict(pairs)
    if "GE_eventTime" in times and times["GE_eventTime"] == times.get("LT_eventTime"):
        warnings.append("The time ends where it begins. For a whole day, give the next day to --to.")
    for warning in warnings:
        click.echo(printable(f"warning: {warning}"), err=True)


def _slip_in(name: str, text: str) -> str | None:
    if not text or ":" in text:
        return None
    vocabulary = VOCABULARIES.get(name.removeprefix("EQ_"))
    if vocabulary and text not in vocabulary.words:
        return f"{name}: {text!r} is not a word of the standard.{suggestion(text, vocabulary.words)}"
    if name.startswith("MATCH_") or name in ("EQ_readPoint", "EQ_bizLocation"):
        return f"{name} takes URIs, and {text!r} is none. --epc, --parent and --read-point take barcodes and names."
    return None


def _search(server: Server, text: str) -> Json:
    """Empty if it is refused, such as for the key's rate. The query itself can do without it."""
    with suppress(RefusedError):
        return ask(server, "GET", "search", text=text)
    return {}
