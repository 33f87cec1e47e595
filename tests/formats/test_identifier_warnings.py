import pytest

from epcis_repo.model.identifiers.faults import fault_in, is_plainly_right
from tests.support.documents import document, epcs, event, json_document, observation, read

SHORT = "urn:epc:id:sgtin:9520001.11111."


@pytest.mark.parametrize(
    ("identifier", "words"),
    [
        (SHORT + "1", "wrong length"),
        ("urn:epc:id:sscc:9520001.001", "wrong length"),
        ("urn:epc:class:lgtin:9520001.0111111.A", "wrong length"),
        ("urn:epc:id:sgln:9520001.00001", "too few parts"),
        ("urn:epc:id:giai:952.1", "company prefix"),
        ("urn:epc:id:sgtin:9520001.01111X.1", "more than digits"),
        ("urn:epc:id:sgtin:9520001.011111." + "1" * 21, "too long"),
        ("https://id.gs1.org/01/09520001111119/21/1", "check digit in its GTIN"),
        ("https://shop.example/00/0952000100000000", "SSCC should have 18"),
        *((each, None) for each in ("https://id.gs1.org/01/09520001111112/21/1", "urn:epc:idpat:sgtin:9520001.*.*")),
        *((each, None) for each in ("https://blog.example/2024/01/15", "urn:epc:id:sgln:952000100001..0", "urn:x:1")),
    ],
)
def test_a_fault_is_named(identifier, words):
    assert (words in fault_in(identifier) and not is_plainly_right(identifier)) if words else not fault_in(identifier)


def test_they_are_stored_with_one_warning_for_each_kind_and_its_count():
    lists = [[f"{SHORT}{row}x{number}" for number in range(50)] for row in range(3)]
    in_xml = document(*(event("Object", epcs("epcList", *each) + "<action>ADD</action>") for each in lists))
    for text in (in_xml, json_document(*(observation(epcList=each) for each in lists))):
        events, [warning] = read(text)
        assert len(events) == 3 and f"'{SHORT}0x0' has the wrong length" in warning and "149 more" in warning
