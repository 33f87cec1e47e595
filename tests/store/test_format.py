"""What is stored, and which databases are refused."""

import asyncio
from contextlib import AsyncExitStack
from datetime import UTC, datetime

import pytest
import zstandard
from bson import ObjectId

from epcis_repo.model.errors import SetupError
from epcis_repo.store.events.ids import StoredIds
from epcis_repo.store.schema import FORMAT_VERSION
from tests.support.documents import DIALECT, FULL, read
from tests.support.stores import open_repository


def test_an_event_is_one_embedded_document_with_native_types(stored):
    stored.capture(FULL)
    document = stored.database.events.find_one({"action": "ADD", "eventType": "ObjectEvent"})
    assert document["eventTime"] == datetime(2024, 3, 1, 0, 0, 0, 123000, UTC)
    assert isinstance(document["recordTime"], datetime)
    assert document["readPoint"] == "urn:epc:id:sgln:9520001.00001.1"
    assert document["epcList"][0] == "urn:epc:id:sgtin:9520001.011111.1"
    assert document["quantityList"][0]["quantity"] == 12.5
    assert document["extensions"][0] == {
        "fieldName": "http://vendor.example/ns#temperature",
        "prefix": "v",
        "values": [4.5, 5, 5.25],
        "text": "4.5, 5, 5.25",
        "attributes": [{"name": "unit", "value": "CEL"}],
    }


def test_sensor_readings_are_numbers_and_positions(stored):
    stored.capture(DIALECT)
    assert [(field["fieldName"], field["values"]) for field in stored.database.events.find_one()["extensions"]] == [
        ("http://s.example/#heat", [1, 2.5]),
        ("http://s.example/#GPS", [{"type": "Point", "coordinates": [20.25, -10.5]}]),
    ]


def test_the_header_is_kept_with_the_capture(stored):
    record = stored.database.captures.find_one(ObjectId(stored.capture(FULL)["captureID"]))
    assert record["events"] == 6
    assert b"shipment-17" in zstandard.decompress(record["envelope"])


def test_event_ids_are_those_of_the_storage_format():
    """If these change, a document that an earlier release stored would be stored again."""
    events, ids = read(FULL)[0], StoredIds()
    assert [ids.next(event).hex() for event in (*events, events[0])] == [
        "03760676fdda2acd15751b5bcdd57369cd28d63f",
        "0376067d8a34404000bcae66f152526a8eb7f7fc",
        "03760680d064f8e000d26915ef5d63a45d6c6222",
        "037606841695b180005910ce65e75b09b07365ab",
        "037606875cc66a2000dd9f1d5d03e3273209990d",
        "0376068aa2f722c000d40b1b56f8c0b564db6d00",
        "03760676fdda2acd15bc34b3400909160938ed59",
    ]


async def test_a_newer_format_is_refused(repository, mongo_uri, database):
    assert database.meta.find_one("format")["version"] == FORMAT_VERSION
    database.meta.update_one({"_id": "format"}, {"$inc": {"version": 1}})
    with pytest.raises(SetupError, match=f"has storage format {FORMAT_VERSION + 1}.*Upgrade"):
        async with open_repository(mongo_uri, database.name):
            pass


async def test_another_programs_database_is_left_alone(mongo_uri, database):
    database.events.insert_one({"theirs": True})
    with pytest.raises(SetupError, match="another program wrote"):
        async with open_repository(mongo_uri, database.name):
            pass
    assert database.list_collection_names() == ["events"]


async def test_several_servers_can_set_up_one_database_at_once(mongo_uri, database):
    async with AsyncExitStack() as stack:
        await asyncio.gather(*(stack.enter_async_context(open_repository(mongo_uri, database.name)) for _ in range(4)))
    assert {"readPoint_1_eventTime_1__id_1", "keys_1__id_1"} <= set(database.events.index_information())
