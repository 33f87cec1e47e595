import gzip
import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from simulations.harness import COMMAND, clean_environment, free_port
from tests.support.documents import FULL, OUT_OF_ORDER, at, epc, place, sightings


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "good.xml").write_bytes(FULL)
    (tmp_path / "packed.gz").write_bytes(gzip.compress(FULL))
    (tmp_path / "bad.xml").write_text(OUT_OF_ORDER)


def test_validate_reports_on_each_file_and_fails_if_one_is_refused(run):
    result = run("validate", "good.xml", "bad.xml", "missing.xml")
    assert result.exit_code == 1
    for line in ("good.xml: accepted, 6 events", "line 3, event 1", "add --repair", "No such file"):
        assert line in result.stdout
    assert run("validate", "--repair", "bad.xml", "packed.gz", "-", input=FULL).exit_code == 0


def test_validate_prints_json(run):
    good, bad = json.loads(run("validate", "--json", "good.xml", "bad.xml").stdout)
    assert good == {"file": "good.xml", "events": 6, "warnings": [good["warnings"][0]]}
    assert good["warnings"][0].endswith("has the wrong check digit in its GTIN")
    assert (bad["repairable"], bad["faults"][0]["line"]) == (True, 3)


def test_capture_goes_on_past_a_refused_file(run, api):
    result = run("capture", "--url", api.url, "bad.xml", "good.xml", "packed.gz")
    assert result.exit_code == 1
    for line in ("add --repair", "good.xml: stored 6 events", "packed.gz: stored 0 events, and had 6 already"):
        assert line in result.stdout
    [report] = json.loads(run("capture", "--repair", "--json", "bad.xml", env={"EPCIS_URL": api.url}).stdout)
    assert report["stored"] == 1


def test_query_prints_a_table_and_says_when_there_is_more(run, api):
    api.capture(sightings(range(150)))
    lines = run(
        "query", "--url", api.url, "--read-point", place(1), "--from", at(10), "--to", at(30)
    ).stdout.splitlines()
    assert lines[1].split() == [at(13), "Object", "OBSERVE", place(1), epc(13)]
    assert lines[3:] == ["2 events."]
    assert "100 events. There are more" in run("query", "--url", api.url).stdout


def test_query_follows_every_page_as_json(run, api):
    api.capture(FULL)
    events = json.loads(run("query", "--url", api.url, "--json", "perPage=2").stdout)
    assert [event["eventTime"] for event in events] == [event["eventTime"] for event in api.events()]
    assert events[0]["@context"] == {"v": "http://vendor.example/ns", "@vocab": "urn:epcis-repo:unqualified:"}
    assert json.loads(run("query", "--url", api.url, "--json", "--epc", "a:b").stdout) == []


def test_errors_are_sentences(run, api):
    nowhere = f"127.0.0.1:{free_port()}"
    for arguments, cause in [
        (["query", "--url", api.url, "readPoint=a"], "Did you mean EQ_readPoint?"),
        (["query", epc(1)], "is not NAME=VALUE"),
        (["query", "--url", nowhere], "No repository answers"),
        (["capture", "--url", nowhere, "good.xml"], "No repository answers"),
        (["capture", "--url", "ftp://x", "good.xml"], "is not an address"),
    ]:
        result = run(*arguments)
        assert result.exit_code and cause in result.stderr


def test_progress_is_shown_on_a_terminal_and_kept_out_of_the_output(tmp_path):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "validate", "--json", tmp_path / "good.xml"]
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, env=clean_environment(TERM="xterm"))
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 65536):
            shown += chunk
    os.close(ours)
    assert b"100%" in shown
    assert json.loads(result.stdout)[0]["events"] == 6
