"""The records of captures are read by an index, and found by their IDs."""

from datetime import UTC, datetime, timedelta

import pytest
from bson import ObjectId
from pymongo import MongoClient

from epcis_repo.model.errors import NoSuchNameError
from epcis_repo.operations.prune import Pruning
from epcis_repo.store.commit.lanes import LANES, in_lane, lane_of
from tests.support.documents import encoded, sightings
from tests.support.profiling import on_collection, profiled
from tests.support.stores import open_repository

START = datetime(2020, 1, 1, tzinfo=UTC)


def test_ids_sort_as_they_were_made_whatever_their_lanes():
    made = [ObjectId(bytes(9) + number.to_bytes(3)) for number in range(250, 262)]
    lanes = list(reversed(range(LANES)))
    ids = list(map(in_lane, made, lanes))
    assert (sorted(ids), list(map(lane_of, ids))) == (ids, lanes)


async def test_a_capture_is_found_with_a_lane_and_without(repository, database):
    new = (await repository.capture(encoded(sightings([1, 2])))).capture_id
    old = database.captures.insert_one({"events": 7, "recordTime": START}).inserted_id
    assert [(await repository.capture_jobs.get(str(each))).events for each in (new, old)] == [2, 7]
    with pytest.raises(NoSuchNameError):
        await repository.capture_jobs.get(str(ObjectId()))


async def test_listing_and_pruning_read_only_the_captures_that_they_concern(mongod_uri):
    records = [{"events": 0, "recordTime": START + timedelta(seconds=n)} for n in range(2000)]
    records[5:] = [each | {"lane": n % LANES} for n, each in enumerate(records[5:])]  # the rest are of release 0.1.0
    with MongoClient(mongod_uri) as client:
        async with open_repository(mongod_uri, "records") as repository:
            client.records.captures.insert_many(records)
            pruning, before = Pruning(repository.session), START + timedelta(seconds=10)
            with profiled(client.records) as entries:
                assert len((await repository.capture_jobs.latest(10, None)).members) == 10
                assert (await pruning.count(before)).captures == 10
                await pruning.hide(before)
                await pruning.sweep(notice=0)
        assert client.records.captures.count_documents({}) == 1990
    reads = on_collection(entries, "captures")
    assert len(reads) >= 5 and max(max(each["keysExamined"], each["docsExamined"]) for each in reads) <= 11 + 2 * LANES
