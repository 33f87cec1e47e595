"""Serials are found in every epoch, whatever the filing and the merging have got to."""

import asyncio
from math import log
from random import Random

import pytest
from pymongo import MongoClient

from epcis_repo.formats.base_reader import Options
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.query.event_query import where
from epcis_repo.operations.check import Checker
from epcis_repo.operations.prune import Pruning
from epcis_repo.services.capture.parsing import read_upload
from epcis_repo.store.commit.protocol import Committer
from epcis_repo.store.directory.blocks import Blocks
from epcis_repo.store.directory.filing import Filer, TermEndedError
from epcis_repo.store.directory.runs import RATIO
from epcis_repo.store.events.serial_keys import plain_rest, serial_in
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.commits import until
from tests.support.documents import at, document, epc, epcs, event, packing
from tests.support.profiling import on_collection, profiled
from tests.support.stores import open_repository
from tests.support.waiting import eventually

UNITS = 10  # a lot, which fills an epoch


@pytest.fixture(autouse=True)
def _small_epochs(constants):
    constants(
        {
            "store.events.serial_keys.EPOCH_KEYS": UNITS,
            "store.directory.runs.BLOCK_ENTRIES": 4,
            "store.directory.filing._SLICE_BITS": 2,
            "store.directory.filing.GRACE_SECONDS": 0.001,
        }
    )


@pytest.fixture
async def other(repository, mongo_uri, database):
    """Another server's."""
    async with open_repository(mongo_uri, database.name) as opened:
        yield opened


def units(lot):
    random = Random(lot)
    return [epc(f"{random.getrandbits(56):014X}") for _ in range(UNITS)]


def seen(names, second):
    return event("Object", f"{epcs('epcList', *names)}<action>OBSERVE</action>", at(second))


def read(repository, *events):
    return read_upload(document(*events).encode(), Options(), repository.key_rules).capture


async def store(repository, lots):
    await repository.capture(read(repository, *(seen(units(lot), lot) for lot in lots)))


async def file_all(repository):
    filer = Filer(repository.session)
    filer._closed = filer._closing = repository.session.directory.state.current_epoch
    await filer._lead()


async def seconds_of(repository, name):
    page = await repository.page(where(MATCH_anyEPC=name, orderDirection="ASC", orderBy="eventTime"), 1000)
    return [each.event_time.utc.minute * 60 + each.event_time.utc.second for each in page.events]


async def assert_all_found(repository, lots):
    assert [await seconds_of(repository, units(lot)[lot % UNITS]) for lot in lots] == [[lot] for lot in lots]


async def faults(repository):
    return [each async for each in Checker(repository).faults()]


async def test_an_object_is_found_in_open_epochs_and_in_filed_ones(repository, other):
    await store(repository, range(30))
    await assert_all_found(other, range(30))
    await file_all(repository)
    assert repository.session.directory.state.open_epochs == set()
    await repository.capture(read(repository, packing(epc(1), units(3)[:2], at(100))))
    await assert_all_found(other, range(30))
    assert await seconds_of(other, units(3)[0]) == [3, 100] and await faults(other) == []
    assert len(await seconds_of(other, "urn:epc:idpat:sgtin:9520001.011111.*")) == 31


async def test_a_document_that_was_read_many_epochs_ago_opens_its_epoch_again(repository, other):
    late = read(repository, seen(units(99), 99))
    await store(repository, range(20))
    await file_all(repository)
    await repository.capture(late)
    assert await seconds_of(other, units(99)[0]) == [99] and other.session.directory.state.open_epochs == {0}
    await file_all(repository)
    await assert_all_found(other, [*range(20), 99])
    assert other.session.directory.state.open_epochs == set()


async def test_a_commit_that_comes_while_its_epoch_is_being_filed_is_not_missed(repository, monkeypatch):
    late = read(repository, seen(units(99), 99))
    await store(repository, range(2))
    write = Blocks.write

    async def after_a_commit(self, blocks):
        monkeypatch.setattr(Blocks, "write", write)
        await repository.capture(late)
        await write(self, blocks)

    monkeypatch.setattr(Blocks, "write", after_a_commit)
    await file_all(repository)
    await assert_all_found(repository, [0, 1, 99])


async def test_filing_waits_for_a_commit_that_is_listed_and_not_yet_inserted(repository, monkeypatch):
    go_on, insert = asyncio.Event(), Committer.insert

    async def held_up(*arguments):
        await go_on.wait()
        await insert(*arguments)

    monkeypatch.setattr(Committer, "insert", held_up)
    storing = asyncio.create_task(store(repository, range(3)))
    while not repository.session.ledger.known.pending:
        await asyncio.sleep(0.01)
    filing = asyncio.create_task(file_all(repository))
    await asyncio.sleep(0.3)
    go_on.set()
    await asyncio.gather(storing, filing)
    await assert_all_found(repository, range(3))


@pytest.mark.parametrize("method", ["write", "delete_runs"])
async def test_a_filer_that_dies_at_any_write_hides_nothing_and_leaves_no_litter(repository, database, method):
    await store(repository, range(12))
    real, deaths = getattr(Blocks, method), 0
    with pytest.MonkeyPatch.context() as patch:
        for survived in range(100):
            left = iter(range(survived))

            async def dying(*arguments, left=left, **options):
                if next(left, None) is None:
                    raise UnavailableError("killed")
                await real(*arguments, **options)

            patch.setattr(Blocks, method, dying)
            database.meta.delete_one({"_id": "directory"})  # its lease
            try:
                await file_all(repository)
                break
            except UnavailableError:
                deaths += 1
                await assert_all_found(repository, range(12))
    await store(repository, [12])
    await file_all(repository)
    state = repository.session.directory.state
    assert deaths > 1 and not state.open_epochs and await faults(repository) == []
    assert database.directory.count_documents({}) == sum(2**each.bits for each in state.runs)


async def test_a_filer_that_wakes_after_another_took_over_changes_nothing(repository, other, database, monkeypatch):
    await store(repository, range(8))
    write = Blocks.write

    async def after_a_long_pause(self, blocks):
        monkeypatch.setattr(Blocks, "write", write)
        database.meta.delete_one({"_id": "directory"})
        await store(other, range(8, 16))
        await file_all(other)
        await write(self, blocks)

    monkeypatch.setattr(Blocks, "write", after_a_long_pause)
    with pytest.raises(TermEndedError):
        await file_all(repository)
    await assert_all_found(repository, range(16))


async def test_a_long_merge_holds_up_neither_filing_nor_later_merges(repository, monkeypatch):
    await store(repository, range(40))
    go_on, merge = asyncio.Event(), Filer._merge

    async def the_first_is_slow(*arguments):
        monkeypatch.setattr(Filer, "_merge", merge)
        await go_on.wait()
        await merge(*arguments)

    async def is_all_filed():
        state = repository.session.directory.state
        return not state.open_epochs and len(state.runs) <= 4

    monkeypatch.setattr(Filer, "_merge", the_first_is_slow)
    filing = asyncio.create_task(file_all(repository))
    await until(is_all_filed)
    await assert_all_found(repository, range(40))
    go_on.set()
    await filing
    await assert_all_found(repository, range(40))
    assert len(repository.session.directory.state.runs) <= 2


async def test_a_reader_whose_runs_are_merged_away_reads_the_ledger_again(repository, other):
    await store(repository, range(4))
    await file_all(repository)
    await other.session.ledger.read()
    outdated = other.session.ledger.known
    await store(repository, range(4, 8))
    await file_all(repository)
    other.session.ledger.known = outdated
    serial = units(2)[0].removeprefix("urn:epc:id:sgtin:")
    assert await other.session.directory.epochs_of([serial]) == {2: {serial}}


async def test_a_damaged_directory_is_an_error_and_never_a_short_answer(repository, other, database):
    await store(repository, range(4))
    await file_all(repository)
    database.directory.update_many({}, {"$set": {"entries": b""}})
    assert len(found := await faults(repository)) == 4 and "lacks serial numbers of epoch 0" in found[0]
    database.directory.delete_many({})
    with pytest.raises(UnavailableError, match="damaged"):
        await seconds_of(other, units(0)[0])


async def test_merges_drop_the_entries_of_pruned_events(repository):
    await store(repository, range(8))
    await file_all(repository)
    await Pruning(repository.session).hide(await repository.watermark.current())
    await Pruning(repository.session).sweep(notice=0)
    await store(repository, range(6, 12))
    await file_all(repository)
    assert sum(each.entries for each in repository.session.directory.state.runs) == 6 * UNITS
    await assert_all_found(repository, range(6, 12))


async def test_many_names_at_once_are_sought_only_in_their_own_epochs(repository, constants):
    constants({"store.directory.finding.SEEKS_A_SCAN": 20})
    await store(repository, range(5))
    await file_all(repository)
    await store(repository, range(5, 10))
    serials = {lot: {each.removeprefix("urn:epc:id:sgtin:") for each in units(lot)} for lot in (1, 7)}
    found = await repository.session.directory.epochs_of(serials[1] | serials[7])
    assert {epoch: some for epoch, some in found.items() if some} == serials


async def test_a_look_ups_seeks_grow_with_the_logarithm_of_the_epochs(mongod_uri):
    async with open_repository(mongod_uri, "seeks") as repository:
        await store(repository, range(300))
        await file_all(repository)
        with MongoClient(mongod_uri) as client, profiled(client.seeks) as entries:
            assert await seconds_of(repository, units(7)[0]) == [7]
    [blocks] = on_collection(entries, "directory")
    events = [each for each in on_collection(entries, "events") if "keys" in str(each["command"])]
    assert blocks["nreturned"] <= 1 + log(300, RATIO) and sum(each["keysExamined"] for each in events) <= 5


async def test_a_bulk_reader_does_not_read_the_blocks_again_for_new_serials(repository, constants, monkeypatch):
    async def counting(self, ids):
        counts.append(len(ids))
        return await read_blocks(self, ids)

    def window_and_rest(first):
        return {"eventTimeText": {"$gte": at(first)}}, {"eventTimeText": {"$lt": at(first)}}

    def serials(lots):
        return {each.removeprefix("urn:epc:id:sgtin:") for lot in lots for each in units(lot)}

    constants({"store.directory.finding.SEEKS_A_SCAN": 20, "store.directory.finding._FEW_BLOCKS": 0})
    constants({"store.directory.finding.WORTH_A_SCAN": 1})
    await repository.capture(read(repository, seen(units(6), 1), *(seen(units(lot), lot) for lot in range(20))))
    await file_all(repository)
    counts, read_blocks, directory = [], Blocks.read, repository.session.directory
    monkeypatch.setattr(Blocks, "read", counting)
    assert await directory.maybe_stored(serials(range(100, 200)), *window_and_rest(20)) == set()
    assert sum(counts) >= 50
    counts.clear()
    assert await directory.maybe_stored(serials([3, *range(5, 20)]), *window_and_rest(5)) == serials([3, 6])
    assert sum(counts) <= 2 * UNITS * len(directory.state.runs)


@pytest.mark.parametrize("key", ["n:sgtin:", "n:sgtin:x1", "n:sgtin:1", "n=1", "e:sgtin:9520001.011111.1"])
def test_a_serial_gives_its_key_back(key):
    assert key[0] + plain_rest(serial_in(key)) == key


@pytest.mark.parametrize("size", [1, 7, 1000])
async def test_the_list_of_epcs_has_each_once_however_many_epochs_hold_it(repository, size):
    pallet = "urn:epc:id:sscc:9520001.0000000001"
    await store(repository, range(2))
    await file_all(repository)
    await repository.capture(read(repository, packing(pallet, units(0), at(9)), seen(units(1)[:5] + units(2)[:5], 10)))
    listed, after = [], ""
    while after is not None:
        page = await repository.values.epcs((), after, size)
        listed, after = listed + page.members, page.after
    assert sorted(listed) == sorted([pallet, *units(0), *units(1), *units(2)[:5]])


async def test_the_list_of_epcs_seeks_past_the_events_of_a_busy_object(repository, database):
    if repository.is_on_a_cluster:
        pytest.skip("mongos has no profiler")
    crates = [f"urn:epc:id:grai:9520001.00001.{number}" for number in range(4)]
    await repository.capture(read(repository, *(seen([crate], minute) for crate in crates for minute in range(100))))
    with profiled(database) as entries:
        assert (await repository.values.epcs((), "", 3)).members == crates[:3]
    assert sum(each.get("keysExamined", 0) for each in on_collection(entries, "events")) < 40


@pytest.mark.slow
async def test_a_large_directory_is_sharded_and_goes_on_being_merged(cluster_uri, constants):
    constants({"store.sharding.spreading.LEAST_ENTRIES": 100, "store.sharding.spreading.LEAST_CAPTURES": 1})
    async with open_repository(cluster_uri, "spreadDirectory") as repository:

        async def is_sharded():
            return await repository.session.database.client.config.collections.find_one("spreadDirectory.directory")

        await store(repository, range(12))
        await file_all(repository)
        await store(repository, range(12, 24))
        assert (await until(is_sharded))["key"] == {"_id": "hashed"}
        await file_all(repository)
        await assert_all_found(repository, range(24))
        assert await faults(repository) == []


def test_a_server_files_by_itself_and_a_restore_files_what_it_brings(mongo_uri, mongo, tmp_path, constants):
    constants({"store.directory.filing.GRACE_SECONDS": 0.1})
    with server(mongo_uri, "filed") as running:
        Api(running).capture(document(*(seen(units(lot), lot) for lot in range(9))))
        eventually(lambda: mongo.filed.meta.find_one({"directory.runs.0": {"$exists": True}, "directory.waiting": []}))
    Operator(mongo_uri, "filed").json("export", tmp_path / "filed.epcis")
    copy = Operator(mongo_uri, "filedCopy")
    copy.json("restore", tmp_path / "filed.epcis")
    assert copy.json("check")["default"]["events"] == 9
    with server(mongo_uri, "filedCopy") as running:
        Api(running).capture(document(seen(units(4), 20)))
        assert len(Api(running).events(MATCH_epc=units(4)[0])) == 2
