"""A receipt warns of an error declaration that withdraws nothing."""

import pytest

from epcis_repo.model.errors import UnavailableError
from epcis_repo.services.capture.declarations import warnings_of_unmatched
from epcis_repo.store.query.declarations import Declarations
from tests.support.documents import at, document, epc, json_document, observation, sighting
from tests.support.profiling import on_collection, profiled

DECLARED = {"errorDeclaration": {"declarationTime": at(99), "reason": "did_not_occur"}}
IN_XML = f"<errorDeclaration><declarationTime>{at(99)}</declarationTime></errorDeclaration>"
LINK = "https://id.gs1.org/01/09520001111112/21/1"


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(
    ("event", "declaration", "warning"),
    [
        (observation(1, eventID="urn:x:1"), observation(2, eventID="urn:x:1"), None),
        (observation(1), observation(1), None),
        (observation(1), observation(1, eventID="urn:x:1", epcList=[LINK]), None),
        (observation(1, eventID="urn:x:1"), observation(1), None),
        (observation(1, eventID="urn:x:1"), observation(1, eventID="urn:x:2"), "no event has the eventID 'urn:x:2'"),
        (observation(1), observation(1, eventTime=at(2)), "no event has its time and content"),
        (observation(1), observation(1, epcList=[epc(2)]), "no event has its time and content"),
    ],
)
def test_a_declaration_matches_by_its_id_or_else_by_its_content(stored, event, declaration, warning, together):
    if together:
        receipt = stored.capture(json_document(declaration | DECLARED, event))
    else:
        stored.capture(json_document(event))
        receipt = stored.capture(json_document(declaration | DECLARED))
    assert [warning in each and "event 1" in each for each in receipt["warnings"]] == ([True] if warning else [])
    assert stored.call("GET", f"/capture/{receipt['captureID']}").json().get("warnings", []) == receipt["warnings"]


def test_a_declaration_matches_an_event_in_another_syntax_and_never_itself(api):
    api.capture(document(sighting(1), sighting(2, base="<eventID>ERP 2</eventID>")))
    declarations = [each | DECLARED for each in api.events()]
    assert api.capture(json_document(declarations[0], declarations[1] | {"eventTime": at(7)}))["warnings"] == []
    for _ in range(2):
        [warning] = api.capture(document(*(sighting(each, base=IN_XML) for each in (1, *range(3, 603)))))["warnings"]
        assert "event 2 " in warning and "599 more" in warning


def test_only_a_capture_with_a_declaration_reads_events(api):
    def reads(sent):
        with profiled(api.database) as entries:
            api.capture(sent)
        return [
            each for each in on_collection(entries, "events") if "errorDeclaration" in each["command"].get("filter", {})
        ]

    api.capture(document(*map(sighting, range(50))))
    assert reads(document(sighting(50))) == []
    declaring = reads(document(sighting(1, base=IN_XML), sighting(49, base=IN_XML)))
    assert sum(each["docsExamined"] for each in declaring) == 4  # the two, and their declarations


async def test_a_check_that_fails_does_not_fail_the_capture(repository, monkeypatch):
    async def failing(*_):
        raise UnavailableError("A shard is down.")

    monkeypatch.setattr(Declarations, "unmatched", failing)
    [warning] = await warnings_of_unmatched({}, repository.session)
    assert "are stored" in warning
