import asyncio

import pytest
import requests

from epcis_repo.model.query.event_query import where
from epcis_repo.store.captures.headers import STORED_IDS, Headers
from tests.support.documents import document, encoded, epc, json_document, observation, sighting

STATEMENT = "<v:legalNotice>Seller has complied &amp; affirms it.</v:legalNotice>"


def test_a_header_is_found_from_an_event_and_read_back_as_sent(stored):
    receipt = stored.capture(
        document(sighting(1), sighting(2), header=f"<EPCISHeader>{STATEMENT}</EPCISHeader>"), repair="true"
    )
    bare = stored.capture(document(sighting(3)))
    stored.capture(json_document(observation(4), sender="Mühle"))
    [found] = stored.call("GET", "/headers", params={"MATCH_epc": f"{epc(2)}|{epc(3)}"}).json()["headers"]
    assert [found[name] for name in ("captureID", "events", "certain")] == [receipt["captureID"], 1, True]
    header = requests.get(found["href"], timeout=60)
    assert STATEMENT in header.text and "ObjectEvent" not in header.text
    assert (
        header.headers["Content-Type"].startswith("application/xml")
        and "attachment" in header.headers["Content-Disposition"]
    )
    [found] = stored.call("GET", "/headers", params={"MATCH_epc": epc(4)}).json()["headers"]
    assert requests.get(found["href"], timeout=60).json()["sender"] == "Mühle"
    assert "had no header" in stored.call("GET", f"/capture/{bare['captureID']}/header").json()["detail"]
    assert stored.call("GET", "/capture/x/header").status_code == 404


async def test_captures_that_share_a_commit_are_told_apart(repository, database):
    async def found():
        page = await repository.stored_page(where(MATCH_epc=epc(5)), 10, None)
        return [
            (each.capture_id, each.is_certain) for each in await Headers(repository.session).of_events(page.batches)
        ]

    documents = [encoded(json_document(observation(number), sender=str(number))) for number in range(8)]
    receipts = await asyncio.gather(*map(repository.capture, documents))
    assert len(database.captures.distinct("recordTime")) < 8
    assert await found() == [(receipts[5].capture_id, True)]
    database.captures.update_many({}, {"$unset": {STORED_IDS: 1}})  # as release 0.1.0 left them
    assert (receipts[5].capture_id, False) in await found()


def with_header(numbers, sender):
    return json_document(*map(observation, numbers), sender=sender)


def listed(api, **parameters):
    found = api.call("GET", "/headers", params=parameters).json()["headers"]
    return [
        (requests.get(each["href"], timeout=60).json()["sender"], each["events"], each["certain"]) for each in found
    ]


@pytest.mark.parametrize("count", [3, 300])
def test_a_document_that_is_sent_again_with_a_corrected_header_has_both(stored, count):
    for sender in ("wrong", "wrong", "right", "right"):
        stored.capture(with_header(range(count), sender))
    stored.capture(json_document(*map(observation, range(1000, 1003))))
    stored.capture(with_header(range(1000, 1003), "of other events"))
    assert listed(stored, MATCH_epc=f"{epc(1)}|{epc(2)}") == [("wrong", 2, True), ("right", 2, True)]


def test_a_header_is_listed_for_just_the_events_that_were_repeated_or_is_marked(api):
    api.capture(document(*map(sighting, range(2000, 2002))))
    api.capture(
        document(*map(sighting, range(2000, 2002)), header=f"<EPCISHeader>{STATEMENT}</EPCISHeader>"), repair="true"
    )
    assert len(api.call("GET", "/headers").json()["headers"]) == 1
    api.capture(with_header(range(4), "first"))
    api.capture(with_header([3, 4], "small"))
    assert listed(api, MATCH_epc=epc(1)) == [("first", 1, True)]
    assert listed(api, MATCH_epc=epc(3)) == [("first", 1, True), ("small", 1, True)]
    api.capture(with_header(range(3, 400), "large"))
    assert listed(api, MATCH_epc=epc(4)) == [("small", 1, True), ("large", 1, True)]
    assert listed(api, MATCH_epc=epc(1)) == [("first", 1, True), ("large", 1, False)]


async def test_a_resend_that_shares_a_commit_is_found(repository):
    async def capture_together(sender):
        documents = [encoded(with_header([number], sender)) for number in range(8)]
        return (await asyncio.gather(*map(repository.capture, documents)))[5].capture_id

    expected = [await capture_together("wrong"), await capture_together("right")]
    page = await repository.stored_page(where(MATCH_epc=epc(5)), 10, None)
    assert [each.capture_id for each in await Headers(repository.session).of_events(page.batches)] == expected
