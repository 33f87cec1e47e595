"""A sensor event that is captured twice counts once, except in the stored roll-ups."""

import pytest

from tests.sensors.asking import ask, sensed
from tests.support.documents import document, epc, place, sighting
from tests.tracing.stories import tell, withdrawn

REPORT = '<sensorReport type="gs1:Temperature" value="12.0" uom="CEL"/>'
SENSED = f"<sensorElementList><sensorElement>{REPORT}</sensorElement></sensorElementList>"
ELEMENTS = f"<extension><extension>{SENSED}</extension></extension>"


@pytest.mark.parametrize("base", ["", "<eventID>urn:x:1</eventID>", "<eventID>ERP 1</eventID>"])
@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        (ELEMENTS, "Temperature"),
        ('<x:heat xmlns:x="https://example.com/iot">12.0</x:heat>', "https://example.com/iot#heat"),
    ],
    ids=["report", "extension"],
)
def test_xml_and_then_the_json_of_a_query(api, base, fields, kind):
    api.capture(document(sighting(1, fields, read_point=place(1), base=base)))
    api.capture(api.get().text)
    assert len(api.events()) == 2
    for subject in ({"readPoint": place(1)}, {"epc": epc(1)}):
        assert [each["value"] for each in ask(api, "readings", type=kind, **subject)] == [12]
        assert [each["readings"] for each in ask(api, "excursions", type=kind, max=8, **subject)] == [1]
    assert [each["samples"] for each in ask(api, "rollups", type=kind, resolution="minute")] == [1]
    assert [each["samples"] for each in ask(api, "rollups", type=kind, resolution="hour")] == [2]


def test_equal_events_of_one_document_or_with_different_ids_all_count(api):
    tell(api, sensed(1, 4), sensed(1, 4), sensed(2, 5, eventID="urn:x:1"), sensed(3, 6))
    tell(api, sensed(2, 5, eventID="urn:x:2"), sensed(3, 6, serial=2))
    assert [each["value"] for each in ask(api, "readings")] == [4, 4, 5, 5, 6, 6]


def test_a_declaration_withdraws_both_copies(api):
    tell(api, sensed(1, 4), sensed(2, 5))
    tell(api, sensed(1, 4, eventID="urn:x:1"))
    tell(api, withdrawn(sensed(1, 4)))
    assert [each["value"] for each in ask(api, "readings")] == [5]
    assert [each["samples"] for each in ask(api, "rollups")] == [1]
