"""Of the events that POST /events gets under one eventID, it stores one."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from epcis_repo.formats.jsonld.contexts import CONTEXT
from epcis_repo.model.master_data.elements import Element
from epcis_repo.store.commit import claims
from epcis_repo.store.commit.protocol import StaleCommitError
from tests.support.documents import encoded, epc, observation, sightings
from tests.support.stores import visible

ID = "urn:uuid:6a1b1c1e-0000-4000-8000-00000000000"


def test_of_eight_at_once_on_two_servers_one_gets_201_and_its_own_event(servers):
    def post(number):
        event = {"@context": [CONTEXT], **observation(number, eventID=f"{ID}{number // 8}")}
        return servers[number % 2].call("POST", "/events", json=event)

    with ThreadPoolExecutor(8) as threads:
        replies = list(threads.map(post, range(24)))
    for start in (0, 8, 16):
        assert sorted(each.status_code for each in replies[start : start + 8]) == [201] + [409] * 7
    winners = {number: each.json() for number, each in enumerate(replies) if each.status_code == 201}
    assert all(event["epcList"] == [epc(number)] for number, event in winners.items())
    assert servers[0].serials() == list(winners)
    assert servers[0].database.claims.count_documents({}) == 0


async def test_a_claim_that_was_taken_over_can_no_longer_commit_and_its_group_goes_on(repository, monkeypatch):
    monkeypatch.setattr(claims, "TAKE_OVER_SECONDS", 0)
    slow, rival = repository.claim(ID), repository.claim(ID)
    epoch = await slow.take()
    assert await rival.take() is None
    while await rival.take() is None:
        pass
    refused = asyncio.create_task(repository.capture(encoded(sightings([1])), claim_epoch=epoch))
    await repository.capture(encoded(sightings([2])))
    with pytest.raises(StaleCommitError):
        await refused
    with pytest.raises(StaleCommitError):
        await repository.capture(encoded(sightings([1])), [Element("urn:example:vocabulary", "urn:example:a")], epoch)
    assert await visible(repository) == [2] and await slow.take() is None
