"""Starting and stopping: each trouble is mended, or explained in a sentence."""

import http.client
import json
import os
import shutil
import signal
import socket
import subprocess

import psutil
import pytest
import requests

from epcis_repo.localdb import binaries, cache
from simulations.harness import COMMAND, Running, clean_environment, free_port, server
from tests.support.api import Api
from tests.support.documents import OUT_OF_ORDER, sightings
from tests.support.waiting import eventually


def serve(directory, **options):
    return Running("serve", "--port", 0, "--data-dir", directory, **options)


def mongod_of(running):
    [mongod] = [process for process in running.family() if process.name() == "mongod"]
    return mongod


def alive(processes):
    return [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


def refusal(*flags):
    command = [*COMMAND, "serve", "--port", "0", *map(str, flags)]
    result = subprocess.run(command, capture_output=True, text=True, env=clean_environment(), timeout=60)
    assert result.returncode == 1 and len(result.stderr.splitlines()) == 1, result.stderr
    return result.stderr


@pytest.mark.slow
def test_a_servers_own_mongod_is_private_and_stops_with_it(tmp_path):
    directory = tmp_path / ("Deep, with spaces é" + "p" * 100)
    with serve(directory, environment={"EPCIS_REPAIR": "true"}) as running:
        assert Api(running).capture(OUT_OF_ORDER)["stored"] == 1
        assert mongod_of(running).net_connections("inet") == []
        assert "is in use by another epcis-repo" in refusal("--data-dir", directory)
        family = running.family()
        assert running.stop(signal.SIGINT) == 0
    eventually(lambda: not alive(family))
    assert len(running.output.splitlines()) == 1

    (directory / "mongodb-series").write_text("5.0\n")
    assert "was written by MongoDB 5.0" in refusal("--data-dir", directory, "--mongod", cache.cached("8.0") / "mongod")


@pytest.mark.slow
def test_a_mongod_left_by_a_killed_server_is_replaced(tmp_path):
    with serve(tmp_path) as first:
        Api(first).capture(sightings([1]))
        family, left = first.family(), mongod_of(first)
        left.suspend()  # so that it cannot follow its parent
        first.stop(signal.SIGKILL)
    eventually(lambda: alive(family) == [left])
    with serve(tmp_path) as second:
        assert Api(second).serials() == [1]
        assert alive(family) == []


@pytest.mark.slow
def test_a_copy_of_a_running_directory_does_not_stop_the_originals_mongod(tmp_path):
    with serve(tmp_path / "original") as original:
        (tmp_path / "copy").mkdir()
        shutil.copy(tmp_path / "original/mongod.pid", tmp_path / "copy")
        mongod = mongod_of(original)
        with serve(tmp_path / "copy"):
            assert alive([mongod])


@pytest.mark.slow
def test_while_its_mongod_is_away_the_server_says_so_and_then_recovers(tmp_path):
    with serve(tmp_path) as running:
        api = Api(running)
        assert requests.get(f"{api.url}/health").json()["status"] == "ok"
        mongod = mongod_of(running)
        mongod.suspend()
        health = requests.get(f"{api.url}/health")
        assert (health.status_code, "database" in health.json()["detail"]) == (503, True)
        assert (tmp_path / "mongod.pid").read_text() == f"{mongod.pid}\n"
        mongod.kill()
        eventually(lambda: api.post(sightings([1])).ok)
        assert api.serials() == [1]
    assert "starting it again" in running.output and "Traceback" not in running.output


def test_a_busy_port(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        assert "is in use. Stop what holds it" in refusal("--port", holder.getsockname()[1], "--data-dir", tmp_path)


@pytest.mark.slow
def test_an_unreachable_database_is_named_without_its_password():
    address = f"127.0.0.1:{free_port()}"
    message = refusal("--mongo-uri", f"mongodb://user:secret@{address}/?serverSelectionTimeoutMS=200")
    assert f"MongoDB at {address} does not answer" in message and "secret" not in message


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--mongo-uri", "localhost"], "must begin with mongodb://"),
        (["--mongo-uri", "mongodb://127.0.0.1:port"], "URI is not usable"),
        (["--data-dir", __file__], "It is a file"),
        (["--mongod", "/no/such/mongod"], "does not run"),
    ],
)
def test_a_bad_setting(flags, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal(*flags)


@pytest.mark.slow
def test_damaged_data_is_explained_from_mongods_log(tmp_path):
    (tmp_path / "db").mkdir()
    (tmp_path / "db/storage.bson").write_text("rubbish")
    assert "MongoDB did not start: Unable to read the storage engine metadata" in refusal("--data-dir", tmp_path)


def script(path, version):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\necho db version v{version}\n")
    path.chmod(0o755)
    return path


async def test_a_named_mongod_comes_first_then_the_one_on_path_then_the_cache(monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (await binaries.find_mongod()).path == cache.cached("8.0") / "mongod"
    script(tmp_path / "mongod", "7.0.1")
    assert (await binaries.find_mongod()).version == "7.0.1"
    assert (await binaries.find_mongod(series="8.0")).path == cache.cached("8.0") / "mongod"
    assert (await binaries.find_mongod(script(tmp_path / "named", "8.3.1"))).version == "8.3.1"
    script(tmp_path / "mongod", "4.4.1")
    assert (await binaries.find_mongod()).series == "8.0" and "is MongoDB 4.4.1" in caplog.text


async def test_a_mongos_is_of_its_mongods_series(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    mongod = binaries.probe(script(tmp_path / "own/mongod", "8.0.1"))
    script(tmp_path / "mongos", "7.0.1")
    assert (await binaries.find_mongos(mongod)).path == cache.cached("8.0") / "mongos"
    script(tmp_path / "mongos", "8.0.2")
    assert (await binaries.find_mongos(mongod)).version == "8.0.2"
    script(tmp_path / "own/mongos", "8.0.3")
    assert (await binaries.find_mongos(mongod)).version == "8.0.3"


@pytest.mark.slow
def test_with_a_uri_nothing_is_fetched(mongod_uri, tmp_path):
    with Running("serve", "--port", 0, "--mongo-uri", mongod_uri, environment={"EPCIS_CACHE_DIR": str(tmp_path)}):
        assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_an_upload_in_hand_is_finished_after_sigterm(mongod_uri):
    body = sightings(range(50)).encode()
    with server(mongod_uri, "drained") as running:
        connection = http.client.HTTPConnection(running.url.removeprefix("http://"))
        connection.request("POST", "/capture", body[:500], {"Content-Length": len(body), "Expect": "100-continue"})
        assert connection.sock.recv(100).startswith(b"HTTP/1.1 100")
        running.process.terminate()
        eventually(lambda: is_free_to_listen(running))
        connection.send(body[500:])
        assert json.load(connection.getresponse())["stored"] == 50
        assert running.process.wait() == 0


def is_free_to_listen(running):
    return not any(each.status == "LISTEN" for each in running.family()[0].net_connections())


@pytest.mark.slow
def test_ctrl_c_while_the_workers_start_prints_no_traceback(mongod_uri):
    with server(mongod_uri, "interrupted", "--workers", 2) as running:
        os.killpg(running.process.pid, signal.SIGINT)
        assert running.process.wait() == 0
    assert len(running.output.splitlines()) == 1


@pytest.mark.slow
def test_links_name_the_public_url(mongod_uri):
    with server(mongod_uri, "published", "--open", "--public-url", "https://example.com/epcis/") as running:
        Api(running).capture(sightings(range(2)))
        assert (
            Api(running).get(perPage=1).links["next"]["url"].startswith("https://example.com/epcis/events?perPage=1&")
        )
        assert 'location="https://example.com/epcis/query"' in requests.get(f"{running.url}/query?wsdl").text
