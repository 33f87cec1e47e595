import asyncio

import requests

from epcis_repo.model.query.event_query import where
from epcis_repo.store.commit.headers import STORED_IDS, Headers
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
