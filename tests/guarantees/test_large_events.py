"""An event within the limits is stored on any MongoDB, and one beyond them is refused before it is registered."""

import json
from collections import Counter

import bson
import pytest
from bson.raw_bson import RawBSONDocument
from pymongo import MongoClient

from epcis_repo.formats.base_reader import Options
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.operations.prune import Pruning
from epcis_repo.services.capture.parsing import read_upload
from epcis_repo.store.commit.encoding import stamped
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.events import many_keys
from epcis_repo.store.events.serial_keys import IN_EPOCH, epoch_of
from epcis_repo.store.schema import LEDGER
from simulations.harness import server
from tests.operation.commands import Operator
from tests.sensors.asking import caught_up
from tests.support.api import Api
from tests.support.documents import (
    V,
    as_bytes,
    document,
    encoded,
    epc,
    epcs,
    event,
    json_document,
    master_data,
    observation,
)
from tests.support.waiting import in_background

PROMISED = [epc(10**7 + number * 7919 % 10**7) for number in range(150_000)]  # of 40 characters each


def as_xml(names):
    return document(event("Object", f"{epcs('epcList', *names)}<action>ADD</action>"))


def as_json(names):
    return json_document(observation(epcList=names))


@pytest.fixture(scope="module")
def smallest_cache(tmp_path_factory):
    with in_background(local_mongod(tmp_path_factory.mktemp("small"))) as mongod, MongoClient(mongod.uri) as client:
        client.admin.command("setParameter", wiredTigerEngineRuntimeConfig="cache_size=256M")
        yield mongod.uri


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "names"),
    [
        (as_xml, PROMISED[:110_000]),
        (as_json, PROMISED),
        (as_xml, [f"a:{number}" for number in range(300_000)]),
        (as_xml, [f"{V}{number:08000}" for number in range(950)]),
    ],
    ids=["XML", "JSON", "short", "long"],
)
def test_it_is_stored_found_and_pruned_on_the_smallest_cache(smallest_cache, form, names):
    name = f"of{len(names)}"
    with server(smallest_cache, name, "--no-rollups") as running:
        api = Api(running)
        assert api.capture(form(names))["stored"] == 1
        [found] = api.events(MATCH_epc=names[-1])
        assert found["epcList"] == names and api.call("GET", "/health").ok
        operator = Operator(smallest_cache, name)
        assert operator.json("check")["default"]["events"] == 1
        assert operator.json("prune", "--before", api.get(MATCH_epc="a:none").headers["EPCIS-Watermark"])
    with MongoClient(smallest_cache) as client:
        assert client[name].events.count_documents({}) == 0


@pytest.mark.slow
def test_the_views_and_a_restore_take_it_on_the_smallest_cache(smallest_cache, tmp_path):
    with server(smallest_cache, "viewed") as running:
        Api(running).capture(as_json(PROMISED[:110_000]))
        caught_up(Api(running))
        assert Api(running).call("GET", "/stats").json()["periods"][0]["events"] == 1
    Operator(smallest_cache, "viewed").json("export", tmp_path / "large.epcis")
    copy = Operator(smallest_cache, "viewedCopy")
    copy.json("restore", tmp_path / "large.epcis")
    assert copy.json("check")["default"]["events"] == 1


@pytest.mark.parametrize("have", [0, 7, 25])
async def test_whoever_meets_an_event_that_was_left_with_some_keys_adds_the_rest(repository, monkeypatch, have):
    for name, value in (("_LARGE_BYTES", 0), ("_WRITE_BYTES", 0), ("KEYS_A_WRITE", 10)):
        monkeypatch.setattr(many_keys, name, value)
    events = repository.session.database.events
    [(stored_id, whole)] = stamped(next(encoded(as_xml(PROMISED[:35])).load()), BEGINNING)
    keys = bson.decode(whole)["keys"]
    if have:
        await events.insert_one(bson.decode(whole) | {"keys": keys[:have]})
    assert await many_keys.insert_events(events, [RawBSONDocument(whole)]) == ([0] if have else [])
    assert await events.find_one() == bson.decode(whole, events.codec_options)
    await many_keys.delete_events(events, [stored_id], {"action": "OBSERVE"})
    assert (await events.find_one())["keys"] == keys
    await many_keys.delete_events(events, [stored_id], {"action": "ADD"})
    assert await events.find_one() is None


def test_master_data_with_more_attributes_than_one_write_can_index_is_refused(api):
    attributes = {f"{V}a{number}": "1" for number in range(20_001)}
    refusal = api.post(json_document(**master_data((V, None, attributes))))
    assert refusal.status_code == 413 and "20,000 different attributes" in json.dumps(refusal.json())
    assert api.database.meta.find_one(LEDGER)["pending"] == []


async def test_a_large_event_that_is_sent_again_in_a_later_epoch_keeps_one_set_of_keys(repository, constants):
    constants({f"store.events.many_keys.{name}": 0 for name in ("_LARGE_BYTES", "_WRITE_BYTES")})
    constants({"store.events.many_keys.KEYS_A_WRITE": 10, "store.events.serial_keys.EPOCH_KEYS": 10})

    async def epochs_after_sending():
        capture = read_upload(as_bytes(as_xml(PROMISED[:35])), Options(), repository.key_rules).capture
        await repository.capture(capture)
        keys = (await repository.session.database.events.find_one())["keys"]
        return Counter(epoch_of(key) for key in keys if key[1] == IN_EPOCH)

    assert [await epochs_after_sending(), await epochs_after_sending()] == [{0: 35}, {0: 35}]
    await Pruning(repository.session).hide(await repository.watermark.current())
    assert await epochs_after_sending() == {7: 35}
