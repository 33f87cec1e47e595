"""The checker of a fault run, held against histories that are written out here."""

from dataclasses import replace

import pytest

from simulations.faults.history import SPAN, Acknowledgement, Cut, History, Read, Seen, Sent
from simulations.faults.rules import violations

# The first document is recorded at 1 and acknowledged at 4. The second shares an event with it, and is recorded at 3.
ONE, TWO, LATER = Seen(0, 1, True), Seen(1, 1, True), Seen(SPAN, 3, True)
ALL = [ONE, TWO, LATER]
FIRST = Acknowledgement(sent=0.5, answered=4, stored=2)


def read(events, start=5, watermark=2):
    return Read(start, start + 1, range(2 * SPAN), watermark, list(events))


def verdict(final=ALL, acknowledgements=(FIRST,), ended=3, **changes):
    documents = [Sent([0, 1], list(acknowledgements)), Sent([1, SPAN])]
    history = History(documents, [read([ONE, TWO])], [read([ONE, TWO])], delivered=[*ALL, ONE])
    found = violations(replace(history, **changes), read(final, start=20, watermark=19), ended)
    return {each.rpartition(":")[0] for each in found}


def pruned(**changes):
    """The first document is pruned between 10 and 11."""
    return verdict(**{"final": [LATER], "prunes_begun": [Cut(10, 2)], "prunes_noticed": [Cut(11, 2)], **changes})


def test_a_sound_history_passes():
    assert verdict() == set()


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"final": [TWO, LATER]}, "durable"),
        ({"reads": [read([ONE], start=1, watermark=0)]}, "all or nothing"),
        ({"reads": [read([], watermark=0)]}, "read your writes"),
        ({"reads": [read([ONE, TWO, TWO])]}, "safe to resend"),
        ({"acknowledgements": [FIRST, FIRST]}, "safe to resend"),
        ({"reads": [read([ONE, TWO._replace(is_whole=False)])]}, "returned whole"),
        ({"reads": [read([ONE, TWO], watermark=4)]}, "stable history"),
        ({"reads": [read([ONE, TWO._replace(record_time=0)])]}, "stable history"),
        ({"reads": [read(ALL, watermark=3600)]}, "clocks"),
        ({"exports": [read([ONE], start=1, watermark=0)]}, "export: all or nothing"),
        ({"exports": [read([], watermark=0)]}, "export: read your writes"),
        ({"exports": [read([ONE, TWO], watermark=4)]}, "export: stable history"),
        ({"delivered": [ONE, TWO]}, "subscription"),
        ({"delivered": [*ALL, Seen(7, 1, True)]}, "subscription"),
        ({"ended": 19}, "liveness"),
        ({"surprises": ["replies: a 500"]}, "replies"),
    ],
)
def test_each_broken_rule_is_named(change, rule):
    assert rule in verdict(**change)


def test_a_prune_excuses_what_it_was_asked_to_delete():
    assert pruned() == set()
    assert pruned(reads=[read([LATER], start=9.5)]) == set()


def test_a_document_that_is_sent_again_after_a_prune_is_stored_anew():
    again = [ONE._replace(record_time=13), TWO._replace(record_time=13)]
    resend = Acknowledgement(sent=12, answered=14, stored=2)
    assert pruned(final=[LATER, *again], delivered=[*ALL, *again], acknowledgements=[FIRST, resend]) == set()


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"final": []}, "stable history"),
        ({"reads": [read([LATER])]}, "read your writes"),
        ({"reads": [read([ONE, LATER], start=10.5)]}, "all or nothing"),
        ({"reads": [read(ALL, start=12)]}, "pruning"),
        ({"acknowledgements": [FIRST, Acknowledgement(sent=12, answered=14, stored=0)]}, "durable"),
    ],
    ids=["too much", "too early", "half", "still shown", "a resend is swept away"],
)
def test_a_prune_excuses_nothing_else(change, rule):
    assert rule in pruned(**change)
