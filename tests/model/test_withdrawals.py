"""Which events an error declaration withdraws."""

import pytest

from epcis_repo.model.events.withdrawals import MOST_WITH_ONE_ID, Marks, all_withdrawn, own_event_id


def event(event_id, time=1, content="wrong"):
    return Marks(event_id, time, content, is_declaration=False)


@pytest.mark.parametrize(
    ("declared", "withdrawn", "standing"),
    [
        (event("a"), [event("a"), event(None)], [event("b")]),
        (event(None), [event("a"), event(None)], [event(None, time=2), event(None, content="other")]),
        (event("a"), [event("a")], [event("a", content="right"), event("a", time=2)]),
        (event("a"), [event(None)], [event("a", content="right")]),
        (event("a"), [event("a", time=2), event("a", content="other")], [event("b"), event(None, time=2)]),
        (event("a", time=99), [event("a", time) for time in range(MOST_WITH_ONE_ID - 1)], []),
        (event("a", time=99), [], [event("a", time) for time in range(MOST_WITH_ONE_ID)]),
        (event("a"), [event("a")], [event("a", time) for time in range(2, 50)]),
    ],
)
def test_it_withdraws_what_it_repeats_or_else_what_has_its_id(declared, withdrawn, standing):
    assert all_withdrawn([declared._replace(is_declaration=True), *withdrawn, *standing]) == set(withdrawn)


def test_a_hash_id_is_no_own_id():
    assert own_event_id("ni:///sha-256;00?ver=CBV2.0") is None
    assert own_event_id("urn:x:a%20b") == own_event_id("urn:x:a b") == "urn:x:a b"
