"""`capture` and `validate` on folders and zip files."""

import asyncio
import gzip
import io
import json
import os
import signal
import subprocess
import zipfile
from contextlib import asynccontextmanager
from functools import partial

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from simulations.harness import COMMAND, clean_environment
from tests.support.documents import OUT_OF_ORDER, as_bytes, json_document, master_data, place, sightings
from tests.support.waiting import eventually, in_background


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(as_bytes(content))


def numbered(count):
    return {f"in/{number:03}.xml": sightings([number]) for number in range(count)}


@pytest.fixture
def mixed(tmp_path):
    inner = zipped({"deep.xml": sightings([4])})
    archive = {"a/3.XML": sightings([3]), "__MACOSX/._3.XML": "\0", "in.zip": inner, "bad.xml": OUT_OF_ORDER}
    files = {"in/1.xml": sightings([1]), "in/sub/no-suffix": sightings([2]), "in/.hidden.xml": "?", "in/notes.md": "#"}
    write(tmp_path, files | {"in/z.zip": zipped(archive), "in/again.gz": gzip.compress(as_bytes(sightings([1])))})
    (tmp_path / "in/sub/up").symlink_to(tmp_path / "in")


def test_a_folder_and_the_zip_files_in_it_are_sent_with_a_summary(run, api, mixed):
    result = run("capture", "--url", api.url, "--json", "in")
    assert [(each["file"], each.get("stored")) for each in json.loads(result.stdout)] == [
        ("in/1.xml", 1),
        ("in/again.gz", 0),
        ("in/sub/no-suffix", 1),
        ("in/z.zip/a/3.XML", 1),
        ("in/z.zip/bad.xml", None),
        ("in/z.zip/in.zip/deep.xml", 1),
    ]
    assert result.exit_code == 1 and api.serials() == [1, 2, 3, 4]
    assert "6 documents: 5 accepted, 1 refused. Stored 4 events, and had 1 already." in result.stderr
    assert "Skipped what is neither XML nor JSON: in/notes.md." in result.stderr


def test_validate_takes_the_same(run, mixed):
    assert "6 documents: 6 accepted, 0 refused. 6 events would be taken." in run("validate", "--repair", "in").stderr
    piped = run("validate", "-", input=zipped({"a.xml": sightings([1, 2])}))
    assert (piped.exit_code, piped.stdout) == (0, "-/a.xml: accepted, 2 events\n")


def test_what_cannot_be_read_is_named_and_the_rest_is_sent(run, api, tmp_path):
    whole = zipped({"a.xml": sightings(range(50))})
    spoiled = whole[:60] + bytes(20) + whole[80:]
    files = {"cut.zip": whole[:-30], "spoiled.zip": spoiled, "none.zip": zipped({}), "empty/a.md": "#"}
    write(tmp_path, files | {"good.xml": sightings([1])})
    result = run("capture", "--url", api.url, "cut.zip", "spoiled.zip", "none.zip", "empty", "good.xml")
    cut, damaged, none, empty, good = result.stdout.splitlines()
    assert "damaged or cut short" in cut and damaged.startswith("spoiled.zip/a.xml: refused. Cannot read it")
    assert "holds no XML or JSON file" in none and "holds no XML or JSON file" in empty
    assert (good, result.exit_code, api.serials()) == ("good.xml: stored 1 event", 1, [1])


def test_it_finishes_when_nobody_reads_its_output(api, tmp_path):
    write(tmp_path, numbered(40))
    command = [*COMMAND, "capture", "--url", api.url, tmp_path / "in"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=clean_environment()) as process:
        process.stdout.readline()
        process.stdout.close()
        assert b"40 documents: 40 accepted" in process.stderr.read()
    assert process.returncode == 0 and len(api.events()) == 40


class Receiver:
    """Stands in for a repository. It notes what is under way together, and does not answer a document that stalls."""

    def __init__(self):
        self.under_way, self.seen = [], []

    async def capture(self, request):
        self.under_way.append(body := await request.read())
        self.seen.append(list(self.under_way))
        await asyncio.sleep(3600 if b"stalls" in body else 0.3)
        self.under_way.remove(body)
        return web.json_response({"stored": 1, "duplicates": 0, "warnings": []})

    @asynccontextmanager
    async def serving(self):
        app = web.Application()
        app.router.add_post("/capture", self.capture)
        async with TestServer(app) as server:
            yield str(server.make_url(""))


def test_several_go_at_once_but_master_data_keeps_its_order(run, tmp_path):
    versions = [json_document(**master_data((place(1), [], {"v:name": name}))) for name in "abc"]
    write(tmp_path, numbered(6) | {f"in/m{number}.json": each for number, each in enumerate(versions)})
    with in_background((receiver := Receiver()).serving()) as url:
        assert run("capture", "--url", url, "--at-once", 3, "in").exit_code == 0
    assert max(map(len, receiver.seen)) == 3
    of_master_data = [[body for body in each if b"vocabulary" in body] for each in receiver.seen[-3:]]
    assert of_master_data == [[as_bytes(each)] for each in versions]


def test_ctrl_c_ends_with_a_summary(tmp_path):
    write(tmp_path, numbered(9) | {"in/001.xml": "<stalls/>"})
    with in_background((receiver := Receiver()).serving()) as url:
        command = [*COMMAND, "capture", "--url", url, "--json", tmp_path / "in"]
        heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(command, **pipes, env=clean_environment(), preexec_fn=heeding)
        eventually(lambda: len(receiver.seen) == 5 and len(receiver.under_way) == 1)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    finished = len(json.loads(output))
    assert process.returncode == 1 and finished in (3, 4)  # the last answer may still be on its way
    assert f"9 documents: {finished} accepted, 0 refused, {9 - finished} not finished." in errors.decode()


def test_more_zip_files_than_can_be_open_at_once_and_a_pipe_among_them(tmp_path):
    write(tmp_path, {f"in/{number}.zip": zipped({"a.xml": sightings([number])}) for number in range(100)})
    os.mkfifo(tmp_path / "in/pipe.xml")
    command = ["bash", "-c", 'ulimit -n 64; exec "$@"', "-", *COMMAND, "validate", tmp_path / "in"]
    result = subprocess.run(command, capture_output=True, text=True, env=clean_environment())
    assert result.returncode == 0 and "100 accepted" in result.stdout + result.stderr


@pytest.mark.parametrize("method", [zipfile.ZIP_LZMA, zipfile.ZIP_BZIP2])
def test_a_damaged_entry_is_named_however_it_was_packed(tmp_path, method):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", method) as archive:
        archive.writestr("a.xml", sightings(range(50)))
    path.write_bytes(path.read_bytes()[:60] + bytes(40) + path.read_bytes()[100:])
    result = subprocess.run([*COMMAND, "validate", path], capture_output=True, text=True, env=clean_environment())
    output = result.stdout + result.stderr
    assert result.returncode == 1 and "a.zip/a.xml: " in output and "None" not in output and "Traceback" not in output
