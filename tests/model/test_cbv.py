"""Every published spelling of a term means that term, and an event keeps the spelling that it came with."""

import pytest

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.model.events import cbv
from epcis_repo.model.events.event_hash import prehash
from tests.support.documents import document, json_document, observation, place, read, sighting

DRAFT = "https://gs1.org/voc/BizStep-shipping"


@pytest.mark.parametrize(
    ("vocabulary", "spelling", "word"),
    [
        (cbv.BIZ_STEP, DRAFT, "shipping"),
        (cbv.BIZ_STEP, "https://ns.gs1.org/voc/Bizstep-receiving", "receiving"),
        (cbv.BIZ_STEP, "gs1:BizStep-void_shipping", "void_shipping"),
        (cbv.DISPOSITION, "http://www.gs1.org/voc/Disp-in_transit", "in_transit"),
        (cbv.DISPOSITION, "urn:epcglobal:cbv:disp:non_sellable_recalled", "recalled"),
        (cbv.PARTY_TYPE, "https://ref.gs1.org/voc/SDT-location", "location"),
        (cbv.TRANSACTION_TYPE, "http://ref.gs1.org/cbv/BTT-po", "po"),
        (cbv.ERROR_REASON, "https://gs1.org/cbv/ER-did_not_occur", "did_not_occur"),
        (cbv.MEASUREMENT, "gs1:MT-Temperature", "Temperature"),
        (cbv.ALERT, "https://gs1.org/voc/SensorAlertType-ALARM_CONDITION", "ALARM_CONDITION"),
    ],
)
def test_a_spelling_means_its_term(vocabulary, spelling, word):
    assert vocabulary.word(spelling) == word and vocabulary.knows(spelling)
    assert spelling in vocabulary.representations(word) and word in vocabulary.representations(spelling)


@pytest.mark.parametrize(
    "other",
    ["https://example.com/voc/BizStep-shipping", "https://gs1.org/voc/Disp-shipping", f"{DRAFT}_out", "gs1:shipping"],
)
def test_a_look_alike_is_its_own_term(other):
    assert cbv.BIZ_STEP.word(other) == other and not cbv.BIZ_STEP.knows(other)


def test_the_hash_and_repair_take_a_drafts_spelling_as_it_is():
    """An event that an earlier release stored would otherwise be stored again."""
    [event], warnings = read(json_document(observation(bizStep=DRAFT, action="observe")), Tolerance.REPAIR)
    assert warnings and event.biz_step == DRAFT and f"bizStep={DRAFT}" in prehash(event)


def test_a_query_in_any_spelling_finds_them_all_as_they_were_sent(stored):
    to = [{"type": "https://gs1.org/voc/SDT-location", "destination": place(2)}]
    stored.capture(document(sighting(1, f"<bizStep>{DRAFT}</bizStep>")))
    stored.capture(
        json_document(observation(2, bizStep="shipping", destinationList=to), observation(3, bizStep="other"))
    )
    for spelling in ("shipping", DRAFT, "gs1:BizStep-shipping"):
        assert [each["bizStep"] for each in stored.events(EQ_bizStep=spelling)] == [DRAFT, "shipping"]
    assert stored.serials(EQ_destination_location=place(2)) == [2]
    assert sorted(stored.call("GET", "/bizSteps").json()["member"]) == ["other", "shipping"]
