"""The servers share the subscriptions."""

import time
from collections import Counter
from contextlib import ExitStack
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymongo import MongoClient

from epcis_repo.store.coordination.sharing import to_ask_for
from simulations.harness import server
from tests.subscriptions.test_delivery import subscribe
from tests.support.api import Api
from tests.support.documents import sightings
from tests.support.receiver import Receiver
from tests.support.waiting import eventually


@given(st.lists(st.integers(0, 4)), st.integers(5, 8))
def test_asking_ends_with_shares_that_differ_by_one_at_most(holders, servers):
    owners = dict(enumerate(holders))
    for _ in range(20):
        for asker in range(servers):
            owners |= dict.fromkeys(to_ask_for(owners, asker), asker)
    shares = [list(owners.values()).count(each) for each in range(servers)]
    assert max(shares) - min(shares) <= 1
    assert not any(to_ask_for(owners, asker) for asker in range(servers))


@pytest.mark.slow
def test_new_servers_take_their_share_and_nothing_is_delivered_twice(mongod_uri):
    def slowly(body):
        time.sleep(0.7)
        return 204

    def is_shared_after_a_capture():
        api.capture(sightings([next(numbers)]))
        return sorted(Counter(each.get("holder") for each in client.shared.subscriptions.find()).values()) == [2, 2, 2]

    with ExitStack() as stack:
        client, numbers = stack.enter_context(MongoClient(mongod_uri)), count()
        receivers = [stack.enter_context(Receiver(slowly)) for _ in range(6)]
        api = Api(stack.enter_context(server(mongod_uri, "shared", "--workers", 1)))
        for receiver in receivers:
            subscribe(api, receiver)
        eventually(lambda: client.shared.subscriptions.count_documents({"holder": {"$exists": True}}) == 6)
        for _ in range(2):
            stack.enter_context(server(mongod_uri, "shared", "--workers", 1, wait=False))
        eventually(is_shared_after_a_capture, 90, 0.1)
        api.capture(sightings([last := next(numbers)]))
        assert [receiver.until(last + 1) for receiver in receivers] == [list(range(last + 1))] * 6
