"""The events of earlier releases get the keys of their tags and lots, and keep their indexes meanwhile."""

import pytest

from epcis_repo.model.query.event_query import where
from epcis_repo.store.commit import keying
from epcis_repo.store.events import indexing as indexing_module
from epcis_repo.store.events.indexing import Indexing
from simulations.harness import server
from simulations.released import COMMITS
from tests.operation.commands import Operator
from tests.store.test_indexing import faults
from tests.support.api import Api
from tests.support.documents import encoded, epc, json_document, observation
from tests.support.released import Released
from tests.support.waiting import eventually

LOT = "urn:epc:class:lgtin:9520001.011111.K"
LEDGER = {"_id": "ledger"}


def tag(serial):
    return f"urn:epc:tag:sgtin-96:1.9520001.011111.{serial}"


def tagged(*serials):
    fields = {"bizStep": "shipping", "v:erp": {"v:LOTNO": "K"}}
    return json_document(*(observation(each, epcList=[tag(each)], **fields) for each in serials))


async def capture_as_release_2(repository, database, document):
    current = database.meta.find_one(LEDGER)["keying"].get("current")
    await repository.capture(encoded(document))
    commit = {"recordTime": repository.session.ledger.known.latest}
    database.events.update_many(commit, {"$pull": {"keys": {"$regex": "^(e:|l|L)"}}})
    database.meta.update_one(LEDGER, [{"$set": {"keying.current": current or "$$REMOVE"}}])


async def counts(repository):
    """Of the events that the product's EPCs find, and of those that the lot finds."""
    queries = where(MATCH_epc=[epc(each) for each in range(10)]), where(about=LOT)
    return [len((await repository.page(each, 100)).events) for each in queries]


async def test_they_are_added_while_other_queries_keep_their_indexes(repository, database, monkeypatch):
    monkeypatch.setattr(indexing_module, "BATCH_EVENTS", 2)
    database.meta.update_one(LEDGER, {"$unset": {"keying.current": 1}})
    await capture_as_release_2(repository, database, tagged(1, 2, 3))
    await repository.capture(encoded(tagged(4)))
    indexing = Indexing(repository.session)
    assert (await repository.session.ledger.read()).keying.lacks_implied_keys and await faults(repository) == []
    for found in (1, 3, 4, 4):
        state = await indexing.state()
        assert state.lacks_implied_keys and await counts(repository) == [found, found]
        assert (await repository.page(where(EQ_bizStep="shipping"), 9)).scanned == ()
        await indexing.step(state)
    await repository.capture(encoded(tagged(5)))
    state = await indexing.state()
    assert state.is_complete and not state.lacks_implied_keys and await faults(repository) == []


async def test_work_that_an_older_server_did_is_done_again(repository, database):
    await capture_as_release_2(repository, database, tagged(1))
    await (indexing := Indexing(repository.session)).state()
    as_it_finishes = {name: value for name, value in keying.FINISHING.items() if name != "keying.renewing"}
    assert (await repository.session.ledger.change_keying({}, as_it_finishes)).keying.lacks_implied_keys
    await indexing.finish()
    assert await counts(repository) == [1, 1]


async def test_a_backlog_that_an_older_server_began_starts_again(repository, database):
    await capture_as_release_2(repository, database, tagged(1, 2))
    last = database.events.find_one(sort={"_id": -1})
    await repository.session.ledger.change_keying({}, keying.advancing(last, 2) | {"keying.until": "$latest"})
    await Indexing(repository.session).finish()
    assert await counts(repository) == [2, 2]


@pytest.mark.parametrize(("room", "found"), [(10**6, 2), (10**5, 1)])
async def test_an_event_with_many_tags_gets_them_if_it_has_room(repository, database, monkeypatch, room, found):
    monkeypatch.setattr(indexing_module, "MAX_STORED_BYTES", room)
    large = observation(0, epcList=[tag(each) for each in range(1500)])
    await capture_as_release_2(repository, database, json_document(large, observation(1, epcList=[tag(1)])))
    await Indexing(repository.session).finish()
    assert await counts(repository) == [found, 0]


@pytest.mark.slow
@pytest.mark.parametrize("version", COMMITS)
def test_what_a_release_stored_or_exported_is_found_and_is_not_stored_again(version, mongod_uri, tmp_path):
    name, released = f"older{version.replace('.', '')}", Released(version, tmp_path)
    flags = ("--mongo-uri", mongod_uri, "--database", name)
    with released.start("serve", "--port", 0, *flags) as running:
        Api(running).capture(tagged(1, 2))
    released.run("export", tmp_path / "all", *flags)
    Operator(mongod_uri, f"{name}Copy").json("restore", tmp_path / "all")
    for each in (name, f"{name}Copy"):
        with server(mongod_uri, each) as running:
            api = Api(running)
            eventually(lambda api=api: len(api.events(MATCH_epc=f"{epc(1)}|{epc(2)}")) == 2)
            assert len(api.events(about=LOT)) == 2 and api.capture(tagged(1, 2))["stored"] == 0
        assert Operator(mongod_uri, each).json("check")["default"]["faults"] == []
