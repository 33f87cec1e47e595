"""The documents that users reported as refused or misread."""

import pytest

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.model.errors import DocumentError
from tests.support.documents import read
from tests.support.shared import SHARED, needs_shared

pytestmark = needs_shared
FOLDER = SHARED / "reported/documents"


@pytest.mark.parametrize(
    ("name", "events", "warnings", "as_sent"),
    [
        ("json-time-forms.json", 2, 1, "is not a time"),
        ("json-document-key.json", 1, 1, "_note"),
        ("json-draft-isA.json", 1, 1, "isA"),
        ("gdst-export.json", 1, 2, "transformationID"),
        ("no-eventlist.xml", 2, 1, "stands outside"),
        ("no-offset-element.xml", 1, 1, "has no <eventTimeZoneOffset>"),
        ("vendor-field-in-quantity.xml", 1, 1, "v:boxes"),
        ("saved-poll-reply.xml", 1, 1, "the root is <QueryResults>"),
        ("single-event.xml", 1, 1, "is one event"),
        ("query-results-message.xml", 1, 1, "expected it in the namespace urn:epcglobal:epcis-query:xsd:2"),
        ("missing-epclist-warning.xml", 1, 1, "has no <epcList>"),
    ],
)
def test_it_is_refused_by_its_cause_and_repaired(api, name, events, warnings, as_sent):
    refusal = api.post(text := (FOLDER / name).read_bytes()).json()
    assert refusal["repairable"] and as_sent in refusal["detail"]
    receipt = api.capture(text, repair="true")
    assert (receipt["stored"], len(receipt["warnings"])) == (events, warnings), receipt
    assert receipt.get("masterData") == (1 if name == "gdst-export.json" else None)


def test_the_others(api):
    assert len(api.capture((FOLDER / "malformed-epcs.xml").read_bytes())["warnings"]) == 3
    assert api.capture((FOLDER / "json-null-quantity.json").read_bytes())["stored"] == 1
    assert api.call("POST", "/events", data=(FOLDER / "single-event.xml").read_bytes()).status_code == 201
    api.emptied().capture((FOLDER / "offset-without-colon.xml").read_bytes())
    assert api.events()[0]["eventTimeZoneOffset"] == "-05:00"
    with pytest.raises(DocumentError, match="TransformationEvent, has no action"):
        read((FOLDER / "json-transformation-action.json").read_bytes(), Tolerance.REPAIR)
