"""A shard's old primary and a second router are cut off together, while a new primary takes a capture."""

import asyncio
from contextlib import ExitStack

import pytest
from pymongo import MongoClient
from pymongo.errors import OperationFailure

from epcis_repo.localdb import cache
from epcis_repo.localdb.binaries import DEFAULT_SERIES
from simulations.faults.network import marked_programs, own_network, partition
from simulations.harness import Running
from tests.support.api import Api, event_list, serials
from tests.support.clusters import second_router, up
from tests.support.documents import document, place, sighting
from tests.support.ranges import move
from tests.support.receiver import Receiver
from tests.support.waiting import eventually

pytestmark = [pytest.mark.slow, pytest.mark.timeout(400)]
TEN = document(*(sighting(number, read_point=place(number % 2)) for number in range(10)))


@pytest.fixture
def stack():
    with ExitStack() as stack:
        try:
            stack.enter_context(own_network())
        except OSError as refusal:
            pytest.skip(str(refusal))
        yield stack


def port_of(address):
    return int(address.rpartition(":")[2])


def admin_of(stack, address):
    return stack.enter_context(MongoClient(address, directConnection=True)).admin


def slow_to_step_down(primary):
    """The old primary then goes on for a minute, and not for 10 s, so the test need not race it."""
    config = primary.command("replSetGetConfig")["config"]
    config["settings"] |= {"electionTimeoutMillis": 60_000, "catchUpTimeoutMillis": 100}
    primary.command("replSetReconfig", config | {"version": config["version"] + 1})


def steps_up(member):
    try:
        return member.command("replSetStepUp")
    except OperationFailure:  # the other member may be ahead of it for a moment
        return None


def test_no_reader_on_the_cut_off_side_sees_half_of_it(released, stack, tmp_path):
    programs = marked_programs(asyncio.run(cache.fetch(DEFAULT_SERIES)), tmp_path / "programs")
    near = stack.enter_context(up(tmp_path / "c", "--shards", 2, "--replicas", 3, "--mongod", programs / "mongod")).url
    client = stack.enter_context(MongoClient(near))
    far = stack.enter_context(second_router(client, programs / "mongos"))
    receiver, apis = stack.enter_context(Receiver()), {}
    for name, start in (("now", Running), ("released", released.start)):
        client.admin.command("enableSharding", name, primaryShard="shard1")
        for uri in (far, near):
            flags = ("--mongo-uri", uri, "--database", name, "--manual-placement", "--workers", 1)
            apis[name, uri] = Api(stack.enter_context(start("serve", "--port", 0, *flags)))
            if (name, uri) == ("now", far):  # which, as the only server so far, takes the subscription
                subscription = {"dest": receiver.url, "stream": True}
                assert apis[name, uri].call("POST", "/queries/SimpleEventQuery/subscriptions", json=subscription).ok
                eventually(lambda: client.now.subscriptions.find_one({"holder": {"$exists": True}}))
        move(client[name], place(1), "shard2")
        assert apis[name, far].serials() == apis[name, near].serials() == []

    hosts = client.config.shards.find_one("shard2")["host"].partition("/")[2].split(",")
    old = admin_of(stack, hosts[0]).command("hello")["primary"]
    others = [each for each in hosts if each != old]
    slow_to_step_down(admin_of(stack, old))
    with partition([port_of(old), port_of(far)], [*map(port_of, others), port_of(near)]):
        members = [admin_of(stack, each) for each in others]
        eventually(lambda: any(map(steps_up, members)), pause=0.5)
        for name in ("now", "released"):
            eventually(lambda name=name: apis[name, near].post(TEN).ok, pause=0.5)
        assert admin_of(stack, old).command("hello")["isWritablePrimary"]
        assert serials(event_list(apis["released", far].get())) == [0, 2, 4, 6, 8]  # so the test can fail
        assert apis["now", far].get().status_code == 503
    eventually(lambda: apis["now", far].get().ok, 120, 0.5)
    assert apis["now", far].serials() == list(range(10))
    eventually(lambda: set(receiver.serials) == set(range(10)), 120)
