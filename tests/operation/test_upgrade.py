"""Data directories that each release wrote open as they are, and can be upgraded."""

import json
import shutil
import signal
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from pymongo import MongoClient

from epcis_repo.localdb import upgrade
from epcis_repo.localdb.standalone import local_mongod
from simulations.harness import Running, server
from tests.cli.test_serve import alive
from tests.releases.frozen import is_within
from tests.sensors.asking import caught_up, sensed
from tests.support.api import Api
from tests.support.clusters import on, up
from tests.support.documents import FULL, FULL_JSON, json_document, master_data, place, sightings
from tests.support.processes import kill
from tests.support.ranges import until_placed
from tests.support.released import Released
from tests.support.waiting import eventually, in_background

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]
PHOTO = bytes(range(256)) * 3000
PATHS = ("/events?perPage=5000", "/capture", "/masterData", "/queries", "/media", "/sensors/series")


def answers(running, keys):
    found = []
    for api in (Api(running, key=key) for key in keys):
        caught_up(api)
        replies = [api.call("GET", path) for path in PATHS]
        assert all(reply.ok for reply in replies)
        found += [json.loads(reply.text.replace(api.url, "")) for reply in replies]
    for reply in found:
        for changing in ("creationDate", "through") if isinstance(reply, dict) else ():
            reply.pop(changing, None)
    return found


def fill(released, running, uri):
    """Returns the keys of two tenants, and all that the server then answered."""
    create = ("keys", "create", "--right=admin", "--mongo-uri", uri)
    keys = [released.run(*create, name, "--tenant", name).strip() for name in ("default", "acme")]
    api = Api(running, key=keys[0])
    names = json_document(**master_data((place(1), None, {"v:name": "Dock"})))
    for document in (FULL, FULL_JSON, sightings(range(1500)), names, json_document(sensed(1, 4))):
        api.capture(document)
    assert api.call("POST", "/media", {"Content-Type": "image/png"}, data=PHOTO).ok
    assert api.call("POST", "/queries", json={"name": "all", "query": {}}).ok
    Api(running, key=keys[1]).capture(sightings([7]))
    with MongoClient(uri) as client:
        until_placed(client.epcis)
    return keys, answers(running, keys)


def killed_at_work(released, directory):
    """The first to open this directory has to recover it."""
    with released.start("serve", "--port", 0, "--data-dir", directory, "--mongod", released.mongod) as running:
        keys, then = fill(released, running, (directory / "mongod.uri").read_text())
        kill(reversed(family := running.family()))
    eventually(lambda: not alive(family))
    (directory / "mongod.sock").unlink(missing_ok=True)
    return directory, keys, then


@pytest.fixture(scope="module")
def _old_mongod(released, tmp_path_factory):
    return killed_at_work(released, tmp_path_factory.mktemp("old"))


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    return Released("0.2.0", tmp_path_factory.mktemp("released"))


@pytest.fixture
def old_mongod(_old_mongod, tmp_path):
    return shutil.copytree(_old_mongod[0], tmp_path / "old data"), *_old_mongod[1:]


@contextmanager
def serving(directory):
    """By the command that made the directory. Yields the server, and the command that runs the database."""
    with ExitStack() as stack:
        if (directory / "members.json").exists():
            cluster = stack.enter_context(up(directory))
            yield stack.enter_context(server(cluster.url, "epcis")), cluster
        else:
            running = stack.enter_context(Running("serve", "--port", 0, "--data-dir", directory))
            yield running, running


def assert_opens_whole(directory, keys, then, series):
    with serving(directory) as (running, database):
        assert f"MongoDB {series}." in database.output
        assert ("epcis-repo upgrade --data-dir" in database.output) == (series != "8.0")
        assert is_within(then, answers(running, keys))


def has_started_mongodb(running):
    with suppress(psutil.NoSuchProcess):  # a child that only tells its version ends at once
        return any("mongo" in each.name() for each in running.family())
    return False


def kill_upgrade_at(directory, words):
    with Running("upgrade", "--data-dir", directory, wait=False) as running:
        eventually(lambda: words in running.output, 300, 0.005)
        if "Opening" in words:
            eventually(lambda: has_started_mongodb(running))
        running.stop(signal.SIGKILL)


def test_one_mongods_directory_of_release_0_1_0_is_upgraded(old_mongod):
    assert "check passed" in on(old_mongod[0], "upgrade")
    assert_opens_whole(*old_mongod, "8.0")


def test_one_mongods_directory_of_release_0_2_0_opens_as_it_is(second_release, tmp_path):
    directory, keys, then = killed_at_work(second_release, tmp_path)
    assert_opens_whole(directory, keys, then, "8.0")
    assert "needs no upgrade" in on(directory, "upgrade")
    assert on(directory, "check", "--json")["acme"]["events"] == 1


@pytest.mark.long
def test_a_test_clusters_directory_of_release_0_2_0_opens_as_it_is(second_release, tmp_path):
    flags = "--port", 0, "--data-dir", tmp_path, "--mongod", second_release.mongod
    with (
        second_release.start("cluster", "up", *flags) as cluster,
        second_release.start("serve", "--port", 0, "--mongo-uri", cluster.url) as running,
    ):
        keys, then = fill(second_release, running, cluster.url)
    assert_opens_whole(tmp_path, keys, then, "8.0")
    assert "needs no upgrade" in on(tmp_path, "upgrade")
    with up(tmp_path):
        assert on(tmp_path, "check", "--json")["acme"]["events"] == 1
        assert [each["events"] > 0 for each in on(tmp_path, "cluster", "status", "--json")["shards"]] == [True] * 3


@pytest.mark.long
def test_one_mongods_directory_opens_on_its_series_and_survives_a_kill_at_each_step(old_mongod):
    directory, keys, then = old_mongod
    for words in ("Copying", "Opening the copy with MongoDB 7.0", "Opening the copy with MongoDB 8.0"):
        kill_upgrade_at(directory, words)
    assert_opens_whole(directory, keys, then, "6.0")
    kill_upgrade_at(directory, "Putting")
    assert (directory / "before-upgrade").exists()
    output = on(directory, "upgrade")
    assert "epcis: checked 1,5" in output and "epcis--acme: checked 1 event" in output and "check passed" in output
    assert [path.name for path in directory.iterdir() if path.is_dir()] == ["db"]
    assert_opens_whole(directory, keys, then, "8.0")
    assert "needs no upgrade" in on(directory, "upgrade")


@pytest.mark.long
def test_a_test_clusters_directory_opens_on_its_series_and_is_upgraded(released, tmp_path, monkeypatch):
    with (
        released.start("cluster", "up", "--port", 0, "--data-dir", tmp_path, "--mongod", released.mongod) as cluster,
        released.start("serve", "--port", 0, "--mongo-uri", cluster.url) as running,
    ):
        assert "behind the adapter" in cluster.output
        keys, then = fill(released, running, cluster.url)
        assert "in use" in on(tmp_path, "upgrade", status=1)
    assert_opens_whole(tmp_path, keys, then, "6.0")
    kill_upgrade_at(tmp_path, "Opening the copy with MongoDB 7.0")
    rename, renamed = Path.rename, []

    def die_between_two_renames(source, target):
        if len(renamed) == 2:
            raise OSError("killed")
        renamed.append(rename(source, target))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", die_between_two_renames)
        on(tmp_path, "upgrade", status=1)
    assert not (tmp_path / "shard2-0/db").exists() and "was interrupted" in on(tmp_path, "check", status=1)
    assert "check passed" in on(tmp_path, "upgrade")
    assert_opens_whole(tmp_path, keys, then, "8.0")
    with up(tmp_path) as cluster, MongoClient(cluster.url) as client:
        assert client.admin.system.version.find_one("featureCompatibilityVersion")["version"] == "8.0"
        assert [each["events"] > 0 for each in on(tmp_path, "cluster", "status", "--json")["shards"]] == [True] * 3


def test_the_old_files_are_kept_while_the_check_fails(old_mongod):
    directory = old_mongod[0]
    with in_background(local_mongod(directory)) as mongod, MongoClient(mongod.uri) as client:
        client["epcis--acme"].events.delete_one({})
    for _ in range(2):
        assert "the old files are kept in" in on(directory, "upgrade", status=1)
    output = on(directory / "before-upgrade", "check", status=1)
    assert "holds data of MongoDB 6.0" in output and "default: checked 1,5" in output
    assert "has been opened or changed" in on(directory, "upgrade")


def test_with_too_little_room_for_a_copy_nothing_is_done(old_mongod, monkeypatch):
    monkeypatch.setattr(upgrade, "_SPARE_BYTES", 10**18)
    assert "free for a copy" in on(old_mongod[0], "upgrade", status=1)
    assert (old_mongod[0] / "mongodb-series").read_text() == "6.0\n"


def test_it_deletes_nothing_that_is_not_its_own(old_mongod, tmp_path):
    directory = old_mongod[0]
    (directory / "before-upgrade").mkdir()
    (directory / "before-upgrade/backup").write_text("mine")
    assert "is not empty" in on(directory, "upgrade", status=1)
    (directory / "mongodb-series").write_text("8.0\n")
    assert "left for you to delete" in on(directory, "upgrade")
    assert (directory / "before-upgrade/backup").read_text() == "mine"


def test_data_behind_a_link_is_not_moved_to_another_disk(old_mongod, tmp_path):
    directory = old_mongod[0]
    (directory / "db").symlink_to((directory / "db").rename(tmp_path / "elsewhere"))
    assert "is a link" in on(directory, "upgrade", status=1) and (directory / "db").is_symlink()
