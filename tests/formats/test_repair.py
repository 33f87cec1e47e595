"""Each mistake is refused with an offer of repair, and repaired to just what a correct sender would have written."""

import pytest

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.model.errors import DocumentError
from tests.support.documents import document, epc, epcs, event, read, sighting

LIST, ADD = epcs("epcList", epc(1)), "<action>ADD</action>"
SOURCES = '<sourceList><source type="a:b">c:d</source></sourceList>'
AMOUNTS = (
    "<extension><quantityList><quantityElement><epcClass>a:b</epcClass></quantityElement></quantityList></extension>"
)
OURS = 'xmlns:vendor="urn:epcis-repo:vendor"'
SBDH = '<StandardBusinessDocumentHeader xmlns="http://www.unece.org/cefact/namespaces/StandardBusinessDocumentHeader"/>'
GOOD = document(sighting())


def one(content, time=None):
    return document(event("Object", content, time))


MISTAKES = {
    "out of order": (one(ADD + LIST), one(LIST + ADD)),
    "no empty epcList": (one(ADD + AMOUNTS), one(f"<epcList/>{ADD}{AMOUNTS}")),
    "empty optional list": (one(f"{LIST}{ADD}<bizTransactionList/>"), one(LIST + ADD)),
    "vendor field": (one(f"{LIST}{ADD}<mass>3</mass>"), one(f"{LIST}{ADD}<vendor:mass {OURS}>3</vendor:mass>")),
    "stray text": (one(f"{LIST}oops{ADD}"), one(f"{LIST}{ADD}<vendor:text {OURS}>oops</vendor:text>")),
    "no wrapper": (one(LIST + ADD + SOURCES), one(f"{LIST}{ADD}<extension>{SOURCES}</extension>")),
    "no id": (one(f"{LIST}{ADD}<readPoint>a:b</readPoint>"), one(f"{LIST}{ADD}<readPoint><id>a:b</id></readPoint>")),
    "small letters": (one(LIST + "<action>add</action>"), one(LIST + ADD)),
    "loose time": (one(LIST + ADD, "2024-01-01 10:00+0200"), one(LIST + ADD, "2024-01-01T10:00:00+02:00")),
    "incomplete SBDH": (document(sighting(), header=f"<EPCISHeader>{SBDH}</EPCISHeader>"), GOOD),
    "no creationDate": (GOOD.replace('creationDate="2024-01-02T00:00:00Z"', ""), GOOD),
    "default namespace": (GOOD.replace("xmlns:epcis=", "xmlns=").replace("epcis:EPCIS", "EPCIS"), GOOD),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_refused_with_an_offer_of_repair(name):
    with pytest.raises(DocumentError) as refusal:
        read(MISTAKES[name][0])
    assert refusal.value.repairable and refusal.value.faults[0].line


@pytest.mark.parametrize("name", MISTAKES)
def test_repair_gives_what_was_meant_and_says_so(name):
    wrong, right = MISTAKES[name]
    events, warnings = read(wrong, Tolerance.REPAIR)
    assert events == read(right, Tolerance.STRICT)[0]
    assert any("repaired: " in warning for warning in warnings)


@pytest.mark.parametrize(
    "content",
    [
        LIST,
        LIST + ADD + "<action>DELETE</action>",
        LIST + ADD + "<bizstep>a:b</bizstep>",
        f"<epcList>a:b</epcList>{ADD}",
    ],
)
def test_repair_does_not_guess(content):
    for tolerance in Tolerance:
        with pytest.raises(DocumentError) as refusal:
            read(one(content), tolerance)
        assert not refusal.value.repairable
