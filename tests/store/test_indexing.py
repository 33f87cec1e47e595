"""Events that lack business keys get them, and queries are right until then."""

import asyncio
from datetime import timedelta

import pytest

from epcis_repo.formats.base_reader import Options
from epcis_repo.model.errors import ValidationError
from epcis_repo.model.query.event_query import where
from epcis_repo.operations.check import Checker
from epcis_repo.services.capture.parsing import read_upload
from epcis_repo.store.events import indexing as indexing_module
from epcis_repo.store.events.indexing import MOST_FIELDS, Indexing
from simulations.harness import server
from tests.guarantees.test_pruning import hide_all
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.commits import end_leases, part, register
from tests.support.documents import V, encoded, json_document, observation, place
from tests.support.ranges import spread
from tests.support.waiting import eventually

DELIVERY = f"EQ_{V}#delivery"
ORDER = "EQ_bizTransaction_po"


def shipments(numbers):
    def shipment(number):
        order = [{"type": "po", "bizTransaction": f"urn:x:order:{number % 5}"}]
        fields = {"bizStep": "shipping", "readPoint": {"id": place(number % 6)}, "v:delivery": f"D{number % 5}"}
        return observation(number, bizTransactionList=order, **fields)

    return json_document(*map(shipment, numbers))


async def found(repository, **parameters):
    page = await repository.page(where(**parameters), 100)
    return [int(event.epc_list[0].rpartition(".")[2]) for event in page.events]


async def faults(repository):
    return [fault async for fault in Checker(repository).faults()]


async def test_a_field_is_used_only_once_the_stored_events_have_its_keys(repository, database, monkeypatch):
    monkeypatch.setattr(indexing_module, "BATCH_EVENTS", 4)
    spread(database)
    await repository.capture(encoded(shipments(range(10))))
    await (indexing := Indexing(repository.session)).add_field("v:delivery")
    for done in (0, 4, 8, 10):  # a new `Indexing` each time, as after a kill
        state = await indexing.state()
        assert (state.backlog.done, state.usable) == (done, {"lotNumber"})
        assert await found(repository, **{DELIVERY: "D4"}) == [4, 9]
        assert await Indexing(repository.session).step(state)
    state = await indexing.state()
    assert not state.backlog and state.usable == {"lotNumber", "delivery"}
    assert await found(repository, **{DELIVERY: "D4"}) == [4, 9]
    assert database.events.count_documents({"keys": "f=delivery D4"}) == 2 and await faults(repository) == []


async def test_a_capture_that_was_read_before_a_field_was_added_is_indexed_afterwards(repository):
    early, indexing = encoded(shipments([1])), Indexing(repository.session)
    await indexing.add_field("delivery")
    await indexing.finish()
    await repository.capture(read_upload(shipments([6]).encode(), Options(), (await indexing.state()).rules).capture)
    assert not (await indexing.state()).backlog
    await repository.capture(early)
    assert (await indexing.state()).usable == {"lotNumber"}  # the standard look-ups go on
    assert await found(repository, **{DELIVERY: "D1"}) == [1, 6]
    await indexing.finish()
    assert "delivery" in (await indexing.state()).usable
    assert await found(repository, **{DELIVERY: "D1"}) == [1, 6]


@pytest.mark.usefixtures("quick_ticks")
async def test_it_waits_for_an_unfinished_commit(repository, other, database):
    entry, indexing = await register(other, part(1)), Indexing(repository.session)
    await indexing.add_field("delivery")
    assert not await indexing.step(await indexing.state())
    end_leases(database, entry.record_time - timedelta(seconds=1))
    await asyncio.wait_for(indexing.finish(), 60)
    assert await faults(repository) == []


async def test_a_pruned_event_that_is_sent_again_gets_the_keys_of_its_new_commit(repository, database):
    await repository.capture(capture := encoded(shipments([1])))
    database.events.update_many({}, {"$pull": {"keys": {"$regex": "^[kb]="}}})
    await hide_all(repository)
    await repository.capture(capture)
    assert await found(repository, **{ORDER: "urn:x:order:1"}) == [1]


@pytest.mark.parametrize("damaged", ["events", "combinations"])
async def test_check_finds_an_event_that_a_look_up_would_miss(repository, database, damaged):
    await repository.capture(encoded(shipments([1])))
    if damaged == "events":
        database.events.update_many({}, {"$pull": {"keys": "b=1 urn:x:order:"}})
    else:
        database.combinations.delete_many({})
    [fault] = await faults(repository)
    assert "lacks some of its business keys" in fault


async def test_names_and_their_number_are_checked(repository):
    indexing = Indexing(repository.session)
    for name in ("", "a b", "$where", "x" * 101):
        with pytest.raises(ValidationError, match="is not the name of a field"):
            await indexing.add_field(name)
    with pytest.raises(ValidationError, match="always indexed"):
        await indexing.remove_field("cbvmda:lotNumber")
    await indexing.set_fields([f"field{number}" for number in range(MOST_FIELDS)])
    with pytest.raises(ValidationError, match="which is the limit"):
        await indexing.add_field("more")


@pytest.mark.slow
def test_the_commands_and_an_export_keep_the_fields(mongod_uri, tmp_path):
    operator, copy = Operator(mongod_uri, "fields"), Operator(mongod_uri, "fieldsCopy")
    with server(mongod_uri, "fields") as running:
        Api(running).capture(shipments(range(10)))
    assert "Give the field's name, 'v:delivery'" in operator.refused("index", "add", "EQ_INNER_v:delivery")
    assert "a look-up by delivery is right, but scans" in operator.run("index", "add", f"{V}#delivery").output
    assert operator.json("index", "status")["default"]["fieldsNotReady"] == ["delivery"]
    assert "Every event is indexed" in operator.run("index", "build").output
    operator.json("export", tmp_path / "all")
    copy.json("restore", tmp_path / "all")
    with server(mongod_uri, "fieldsCopy") as running:
        assert Api(running).serials(EQ_bizStep="shipping") == list(range(10))
        eventually(lambda: copy.json("index", "status")["default"]["complete"], pause=0.5)
        assert Api(running).serials(EQ_bizStep="shipping", **{DELIVERY: "D2"}) == [2, 7]
    assert copy.json("index", "status")["default"]["fields"] == ["delivery", "lotNumber"]
    assert "fields are lotNumber." in copy.run("index", "remove", "delivery").output
    assert "is not indexed" in copy.refused("index", "remove", "delivery")
