import asyncio
from datetime import UTC, datetime, timedelta
from io import BytesIO
from itertools import count

import pytest
import zstandard
from pymongo import MongoClient

from epcis_repo.operations.backup import restore
from epcis_repo.operations.backup.export import Export, header_of
from epcis_repo.operations.backup.restore import restore_export
from epcis_repo.settings import Settings
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.deployment import open_deployment
from simulations.harness import server
from tests.guarantees.interruption import SIZE, frozen_in_mid_commit
from tests.operation.commands import Operator
from tests.sensors.asking import ask, sensed
from tests.support.api import Api
from tests.support.constants import REAL_PAUSES, set_constants
from tests.support.documents import FULL, FULL_JSON, encoded, json_document, master_data, place, sightings
from tests.support.receiver import Receiver
from tests.support.stores import visible
from tests.support.waiting import eventually

PHOTO = bytes(range(256)) * 9000
SUBSCRIPTIONS = "/queries/all/subscriptions"
_numbers = count()


@pytest.fixture
def target(mongod_uri):
    with MongoClient(mongod_uri, tz_aware=True) as client:
        yield Operator(mongod_uri, name := f"target{next(_numbers)}"), client[name]


def named(name):
    return json_document(**master_data((place(1), None, {"v:name": name})))


def everything(api):
    paths = ("/capture", "/masterData", "/queries", "/media", "/sensors/preprocessing")
    return api.events(), [api.call("GET", path).text.replace(api.url, "") for path in paths], ask(api, "rollups")


@pytest.fixture(scope="module")
def exported(mongod_uri, tmp_path_factory):
    """A whole export, a later one, and what the repository showed at the end."""
    operator, folder = Operator(mongod_uri, "source"), tmp_path_factory.mktemp("exports")
    keys = [
        operator.key(name, "admin", more=["--tenant", name.replace("gone", "default")])
        for name in ("default", "acme", "gone")
    ]
    with server(mongod_uri, "source") as running, Receiver() as receiver:
        api, guest = Api(running, key=keys[0]), Api(running, key=keys[1])
        for each in (FULL, sightings(range(4500)), named("old"), json_document(sensed(1, 4))):
            api.capture(each)
        guest.capture(sightings([7]))
        file = api.call("POST", "/media", {"Content-Type": "image/png"}, data=PHOTO).json()["sha256"]
        for name in ("all", "dropped"):
            api.call("POST", "/queries", json={"name": name, "query": {}})
        assert operator.json("export", folder / "whole")["media"] == 1
        for each in (FULL_JSON, named("new"), json_document(sensed(2, 99)), sightings(range(4498, 4502))):
            api.capture(each)
        api.call("POST", "/media?interest=plate:1", {"Content-Type": "image/png"}, data=PHOTO)
        api.call("DELETE", "/queries/dropped")
        api.call("PUT", "/sensors/preprocessing", json={"Temperature": {"max": 50}})
        api.call("POST", SUBSCRIPTIONS, json={"dest": receiver.url, "stream": True})
        operator.run("keys", "revoke", "gone")
        assert operator.json("export", folder / "later", "--since", folder / "whole")["captures"] == 4
        yield folder, keys, everything(api), file, receiver


@pytest.mark.slow
def test_a_whole_export_and_a_later_one_move_all_to_any_database(exported, mongo_uri, database):
    (folder, keys, before, file, receiver), operator = exported, Operator(mongo_uri, database.name)
    assert "ones before it" in operator.refused("restore", folder / "later")
    for name in ("whole", "later"):
        operator.json("restore", folder / name)
    assert "later export" in operator.refused("restore", folder / "whole")
    with server(mongo_uri, database.name) as running:
        api, guest, gone = (Api(running, key=key) for key in keys)
        assert everything(api) == before and api.call("GET", f"/media/{file}").content == PHOTO
        assert guest.serials() == [7] and gone.get().status_code == 401
        assert api.capture(FULL)["stored"] == 0
        receiver.deliveries.clear()
        api.capture(sightings([9000]))
        assert receiver.until(1) == [9000]
        with pytest.MonkeyPatch.context() as patch:
            set_constants(patch, REAL_PAUSES)
            assert "Stop it" in operator.refused("restore", folder / "later")
    assert "other captures" in operator.refused("restore", folder / "later")
    assert {name: each["faults"] for name, each in operator.json("check").items()} == {"default": [], "acme": []}


@pytest.mark.slow
def test_a_cut_or_altered_file_writes_nothing(exported, target, tmp_path):
    whole, (operator, database) = (exported[0] / "whole").read_bytes(), target
    plain = zstandard.ZstdDecompressor().stream_reader(BytesIO(whole)).read()
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in (0, len(whole) // 2, len(whole) - 1)]
    edited = zstandard.compress(plain.replace(b"OBSERVE", b"OBSERVA", 1))
    for data in (b"", whole[:10], whole[: len(whole) // 2], whole[:-1], whole[:-4], whole + b"more", *flipped, edited):
        (tmp_path / "bad").write_bytes(data)
        assert "no export" in operator.refused("restore", tmp_path / "bad")
    assert database.list_collection_names() == []


@pytest.mark.slow
def test_an_interrupted_restore_is_not_served_and_resumes(exported, target, mongod_uri, monkeypatch):
    (operator, database), sections = target, []
    monkeypatch.setattr(restore, "AT_ONCE", 2)

    def interrupt(events):
        sections.extend([events] if events else [])
        if len(sections) == 2:  # one is done, and the other is in flight
            raise InterruptedError

    async def begin():
        async with open_deployment(mongod_uri, Settings(database=database.name)) as deployment:
            await restore_export(deployment, BytesIO((exported[0] / "whole").read_bytes()), interrupt)

    with pytest.raises(InterruptedError):
        asyncio.run(begin())
    assert sections[0] <= database.events.count_documents({}) <= sum(sections) < 4500
    assert database.meta.find_one("restore")["done"] > 0
    with pytest.raises(RuntimeError, match="Run it again"):
        server(mongod_uri, database.name)
    assert operator.run("restore", "-", input=(exported[0] / "whole").read_bytes()).exit_code == 0
    assert operator.json("check")["default"]["events"] > 4500


@pytest.mark.slow
def test_an_export_holds_no_part_of_a_capture(target, mongod_uri, tmp_path):
    operator, database = target
    with server(mongod_uri, database.name) as running, frozen_in_mid_commit(Api(running, database)):
        assert operator.json("export", tmp_path / "file")["events"] == SIZE
    assert "exists already" in operator.refused("export", tmp_path / "file")
    assert (tmp_path / "file").stat().st_mode & 0o077 == 0
    assert "no repository" in Operator(mongod_uri, "mistyped").refused("export", tmp_path / "other")


@pytest.mark.slow
def test_prune_deletes_whole_captures_and_a_dry_run_none(mongo_uri, database):
    operator = Operator(mongo_uri, database.name)
    with server(mongo_uri, database.name) as running:
        api = Api(running)
        for each in (named("old"), named("kept"), sightings(range(100, 6000)), sightings([1, 2])):
            api.capture(each)
        limit = api.events(LT_eventTime="2024-01-01T00:00:02Z")[0]["recordTime"]
        said = operator.json("prune", "--before", limit, "--dry-run")
        assert (said["default"]["events"], said["default"]["captures"]) == (5900, 3) and len(api.events()) == 5902
        assert operator.json("prune", "--before", limit) == said
        assert api.serials() == [1, 2] and database.events.count_documents({}) == 2
        assert "kept" in api.call("GET", "/masterData").text and database.masterData.count_documents({}) == 1
        operator.json("prune", "--before", datetime.now(UTC).isoformat())
        assert "future" in operator.refused("prune", "--before", "2999-01-01")
        assert api.capture(sightings([1]))["stored"] == 1 and api.serials() == [1]
    assert operator.json("check")["default"]["events"] == 1


@pytest.mark.slow
def test_retention_deletes_by_itself(target, mongod_uri):
    _, database = target
    with server(mongod_uri, database.name) as running:
        Api(running).capture(sightings([1]))
        database.events.update_many({}, {"$set": {"recordTime": datetime.now(UTC) - timedelta(days=32)}})
        Api(running).capture(sightings([2]))
    with server(mongod_uri, database.name, "--retention-days", 30) as running:
        eventually(lambda: database.events.count_documents({}) == 1)
        assert Api(running).serials() == [2]


@pytest.mark.parametrize(
    ("collection", "change", "fault"),
    [
        ("events", None, "are there"),
        ("events", {"$set": {"action": "DELETE"}}, "its digest"),
        ("events", {"$unset": {"keys": 1}}, "keys"),
        ("events", {"$unset": {"eventTimeText": 1}}, "cannot be read"),
        ("events", {"$currentDate": {"eventTime": True}}, "shard key"),
        ("captures", None, "are there"),
        ("masterData", {"$set": {"until": datetime(2000, 1, 1, tzinfo=UTC)}}, "0 current versions"),
        ("media.chunks", None, "SHA-256"),
    ],
)
@pytest.mark.slow
def test_check_finds_what_was_tampered_with(exported, target, collection, change, fault):
    operator, database = target
    operator.json("restore", exported[0] / "whole")
    wanted = {"action": "OBSERVE", "epcList.0": {"$exists": True}} if collection == "events" else {}
    database[collection].update_one(wanted, change) if change else database[collection].delete_one(wanted)
    assert fault in operator.refused("check", "--tenant", "default")


@pytest.mark.slow
def test_a_tenant_that_the_earlier_export_lacks_goes_in_whole(exported, target, mongod_uri, tmp_path):
    source, (operator, _) = Operator(mongod_uri, "source"), target
    source.json("export", tmp_path / "first", "--tenant", "default")
    assert source.json("export", tmp_path / "second", "--since", tmp_path / "first")["events"] == 1
    for name in ("first", "second"):
        operator.json("restore", tmp_path / name)
    assert operator.json("check")["acme"]["events"] == 1
    stranger = Operator(mongod_uri, "stranger")
    stranger.key("only", more=["--tenant", "other"])
    assert "another repository" in stranger.refused("export", tmp_path / "third", "--since", tmp_path / "first")
    stranger.json("export", tmp_path / "third", "--tenant", "default")
    assert "is open" in Operator(mongod_uri, "unlocked").run("restore", tmp_path / "third").output


@pytest.mark.slow
def test_media_are_never_left_out_in_silence(target, mongod_uri, tmp_path):
    operator, database = target
    with server(mongod_uri, database.name, "--media-uri", mongod_uri) as running:
        file = Api(running).call("POST", "/media", {"Content-Type": "image/png"}, data=b"whole").json()["sha256"]
    assert "--media-uri" in operator.refused("export", tmp_path / "a") and "--media-uri" in operator.refused("check")
    database["media.chunks"].update_one({}, {"$set": {"data": b"wrong"}})
    assert file in operator.refused("export", tmp_path / "a", "--media-uri", mongod_uri) and (tmp_path / "a").exists()


@pytest.mark.slow
def test_a_restore_overwrites_no_query_and_hides_no_key(exported, target):
    operator, database = target
    operator.key("acme")
    database.queries.insert_one({"_id": "mine"})
    assert "named queries" in operator.refused("restore", exported[0] / "whole")
    database.queries.delete_many({})
    operator.json("restore", exported[0] / "whole")
    assert "Several keys" in operator.refused("keys", "revoke", "acme")


async def test_one_tenants_ledger_in_the_future_does_not_hold_up_the_export_of_the_others(mongod_uri):
    tenants, files = ["default", "acme"], [BytesIO(), BytesIO()]
    async with open_deployment(mongod_uri, Settings(database="oneAhead")) as deployment:
        ahead, right = [await deployment.repository(name) for name in tenants]
        await ahead.session.ledger.raise_to(last=datetime.now(UTC) + timedelta(days=40))
        since = BEGINNING
        for number, file in enumerate(files):
            for repository in (ahead, right):
                await repository.capture(encoded(sightings([number])))
            assert await (export := Export(deployment, file)).write(tenants, since) < datetime.now(UTC) + timedelta(1)
            assert export.counts["events"] == 2
            since = header_of(BytesIO(file.getvalue()))
    for file in files:
        async with open_deployment(mongod_uri, Settings(database="oneAheadCopy")) as copy:
            await restore_export(copy, BytesIO(file.getvalue()))
    async with open_deployment(mongod_uri, Settings(database="oneAheadCopy")) as copy:
        assert [await visible(await copy.repository(name)) for name in tenants] == [[0, 1], [0, 1]]
        assert await (await copy.repository("acme")).watermark.current() < datetime.now(UTC) + timedelta(1)
