"""Fetching MongoDB, from a conda channel on loopback whose one package holds a script in the place of mongod."""

import json
import os
import signal
import subprocess
import tarfile
import threading
from functools import partial
from hashlib import sha256
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO

import pytest
from rattler.platform import Subdir

from simulations.harness import COMMAND, clean_environment, free_port
from tests.support.waiting import eventually


def package(version):
    index = {"name": "mongodb", "version": version, "build": "0", "build_number": 0, "license": "SSPL-1.0"}
    index |= {"depends": [], "subdir": str(Subdir.current())}
    files = {"bin/mongod": f"#!/bin/sh\necho db version v{version}\n".encode(), "ballast": os.urandom(2_000_000)}
    paths = [
        {"_path": name, "path_type": "hardlink", "sha256": sha256(data).hexdigest(), "size_in_bytes": len(data)}
        for name, data in files.items()
    ]
    files["info/index.json"] = json.dumps(index).encode()
    files["info/paths.json"] = json.dumps({"paths": paths, "paths_version": 1}).encode()
    with tarfile.open(fileobj=(packed := BytesIO()), mode="w:bz2", compresslevel=1) as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(data), 0o755
            archive.addfile(entry, BytesIO(data))
    data = packed.getvalue()
    return index | {"size": len(data), "sha256": sha256(data).hexdigest()}, data


class Channel:
    def __init__(self, folder):
        self.folder, self.cache = folder / "channel", folder / "cache"
        self.packages, self.downloads = {}, 0
        self.may_finish = threading.Event()
        self.may_finish.set()
        channel = self

        class Handler(SimpleHTTPRequestHandler):
            def copyfile(self, source, output):
                if self.path.endswith(".tar.bz2"):
                    output.write(source.read(1_000_000))
                    channel.downloads += 1
                    channel.may_finish.wait()
                super().copyfile(source, output)

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=self.folder))
        self.server.handle_error = lambda *_: None  # a client that the test has killed
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def publish(self, version):
        name = f"mongodb-{version}-0.tar.bz2"
        self.packages[name], data = package(version)
        for subdir, packages in (("noarch", {}), (str(Subdir.current()), self.packages)):
            (self.folder / subdir).mkdir(parents=True, exist_ok=True)
            (self.folder / subdir / "repodata.json").write_text(json.dumps({"packages": packages}))
        (self.folder / subdir / name).write_bytes(data)
        return self.folder / subdir / name

    def begin(self, *arguments, **variables):
        ours = {"EPCIS_CACHE_DIR": str(self.cache), "EPCIS_CONDA_CHANNEL": self.url, "PATH": str(self.folder)}
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([*COMMAND, *map(str, arguments)], env=clean_environment(**ours | variables), **output)

    def run(self, *arguments, status=0, **variables):
        with self.begin(*arguments, **variables) as process:
            output = process.communicate()[0]
        assert process.returncode == status and "Traceback" not in output, output
        return output

    def held(self):
        return sorted(path.name for path in self.cache.iterdir() if path.is_dir())


@pytest.fixture
def channel(tmp_path):
    made = Channel(tmp_path)
    made.publish("8.0.9")
    threading.Thread(target=made.server.serve_forever, args=[0.02]).start()
    yield made
    made.may_finish.set()
    made.server.shutdown()
    made.server.server_close()


def nowhere():
    return {"EPCIS_CONDA_CHANNEL": f"http://user:secret@127.0.0.1:{free_port()}"}


def test_it_says_what_it_fetches_and_later_needs_no_network(channel):
    output = channel.run("fetch")
    assert all(each in output for each in ("MongoDB 8.0.9", " 2 MB, into", "Server Side Public License", "2 of 2 MB"))
    assert channel.run("fetch", **nowhere()) == f"{channel.cache}/mongodb-8.0.9/bin\n"


@pytest.mark.slow
def test_an_update_takes_only_a_newer_release_of_the_series(channel):
    channel.run("fetch")
    assert "Fetching" not in channel.run("fetch", "--update")
    for version in ("8.0.10", "8.3.1"):
        channel.publish(version)
    assert channel.run("fetch", "--update").endswith("mongodb-8.0.10/bin\n")
    assert channel.held() == ["mongodb-8.0.10", "mongodb-8.0.9"]


@pytest.mark.slow
def test_two_at_once_download_once(channel):
    channel.may_finish.clear()
    with channel.begin("fetch") as first:
        eventually(lambda: channel.downloads)
        with channel.begin("fetch") as second:
            assert "Waiting for another" in second.stdout.readline()
            channel.may_finish.set()
            assert [each.communicate()[0].splitlines()[-1] for each in (first, second)] == [
                f"{channel.cache}/mongodb-8.0.9/bin"
            ] * 2
    assert channel.downloads == 1


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_an_interrupted_fetch_leaves_nothing_that_passes_for_a_build(channel, how):
    channel.may_finish.clear()
    with channel.begin("fetch") as process:
        eventually(lambda: channel.downloads)
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[0]
    assert [name[:10] for name in channel.held()] == ([] if how == signal.SIGTERM else ["unfinished"])
    channel.may_finish.set()
    channel.run("fetch")
    assert channel.held() == ["mongodb-8.0.9"]


@pytest.mark.slow
def test_a_package_that_does_not_match_its_hash_is_refused(channel):
    channel.publish("8.0.9").write_bytes(package("8.0.9")[1])
    assert "could not be fetched" in channel.run("fetch", status=1) and channel.held() == []


@pytest.mark.slow
def test_with_no_network_it_says_what_to_do(channel):
    message = channel.run("fetch", status=1, **nowhere())
    assert (
        "Connection refused" in message
        and "--mongod, or give `serve` a --mongo-uri" in message
        and "secret" not in message
    )


@pytest.mark.slow
def test_with_no_build_for_the_machine_it_says_what_to_do(channel):
    message = channel.run("fetch", "--series", "7.0", status=1)
    assert "has no MongoDB 7.0 for this machine" in message and "--mongod, or give `serve` a --mongo-uri" in message


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_named(channel):
    assert "Name another folder with EPCIS_CACHE_DIR" in channel.run("fetch", status=1, EPCIS_CACHE_DIR=__file__)
