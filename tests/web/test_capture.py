import gzip
import http.client
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pymongo import MongoClient

from simulations.harness import server
from tests.support.api import Api
from tests.support.canonical import events_of
from tests.support.documents import DIALECT, OUT_OF_ORDER, document, epc, packing, sighting, sightings
from tests.support.processes import kill
from tests.support.shared import SHARED, assert_valid, content, invalid_samples, needs_shared
from tests.support.waiting import eventually

LARGE = sightings(range(20_000))  # more than is held in memory


@pytest.fixture(scope="module")
def strict(mongod_uri):
    flags = ["--strict", "--max-document-mib", 1, "--client-timeout", 1]
    with MongoClient(mongod_uri) as client, server(mongod_uri, "strict", *flags) as running:
        yield Api(running, client.strict)


def uploads(api):
    """Only this server's, since other tests run beside these."""
    [lock] = [
        each.path
        for each in api.running.family()[0].open_files()
        if "epcis-repo-uploads-" in each.path and each.path.endswith("lock")
    ]
    return list(Path(lock).parent.glob("*/document"))


def test_the_receipt(api):
    receipt = api.capture(sightings([1, 2]))
    assert receipt.pop("captureID") != api.capture(sightings([1, 2]))["captureID"]
    assert receipt == {"stored": 2, "duplicates": 0, "warnings": []}


@pytest.mark.parametrize(
    "kind", [None, "application/x-www-form-urlencoded", "text/plain; charset=nonsense", "application/json", ";;"]
)
def test_a_careless_content_type_does_not_matter(api, kind):
    assert api.capture(sightings([1]), headers={"Content-Type": kind})["stored"] == 1


def test_gzip_is_taken_with_or_without_its_header(api):
    packed = gzip.compress(sightings([1]).encode())
    assert api.capture(packed, headers={"Content-Encoding": "gzip"})["stored"] == 1
    assert api.capture(packed)["duplicates"] == 1
    assert api.post(packed, headers={"Content-Encoding": "br"}).status_code == 415


@pytest.mark.parametrize("padding", [0, 200], ids=["read in place", "read by a worker"])
def test_a_refusal_is_a_problem_with_its_faults(api, padding):
    reply = api.post(document(sighting(time="noon"), *map(sighting, range(padding))))
    problem = reply.json()
    assert (reply.status_code, reply.headers["Content-Type"]) == (400, "application/problem+json")
    assert problem["type"] == "epcisException:ValidationException"
    assert "line 3, event 1 (ObjectEvent), <eventTime>: 'noon' is not a time" in problem["detail"]
    assert [(fault["line"], fault["event"], fault["element"]) for fault in problem["faults"]] == [(3, 1, "eventTime")]
    assert api.events() == []


def test_repair_is_offered_and_then_done(api):
    assert "?repair=true" in api.post(OUT_OF_ORDER).json()["detail"]
    assert "Did you mean repair?" in api.post(OUT_OF_ORDER, repiar="true").json()["detail"]
    assert "not true or false" in api.post(OUT_OF_ORDER, repair="please").json()["detail"]
    assert "repaired: " in api.capture(OUT_OF_ORDER, repair="true")["warnings"][0]


def test_strict_turns_the_dialect_and_repair_off(strict):
    assert [strict.post(text, repair="true").status_code for text in (DIALECT, OUT_OF_ORDER)] == [400, 400]


def test_a_document_over_the_limit_is_refused_however_it_is_sent(strict):
    body = LARGE.encode()[: 2**21]
    for sent in (body, iter([body]), gzip.compress(body)):
        reply = strict.post(sent)
        assert (reply.status_code, "--max-document-mib" in reply.json()["detail"]) == (413, True)


def test_an_event_too_large_for_mongodb_is_named_and_nothing_is_stored(api):
    reply = api.post(document(sighting(), packing("a:b", map(epc, range(200_000)))))
    assert reply.status_code == 413
    assert re.search(r"line 4, event 2 \(AggregationEvent\): .* the limit is 15 MiB", reply.json()["detail"])
    assert api.events() == []


@pytest.mark.slow
def test_other_requests_are_served_while_a_large_document_is_parsed(api):
    """With its workers frozen the parse cannot end, so the answers must have come beside it."""
    workers = [child for child in api.running.family() if "--multiprocessing-fork" in child.cmdline()]
    with ThreadPoolExecutor(1) as thread:
        for worker in workers:
            worker.suspend()
        try:
            reply = thread.submit(api.capture, LARGE)
            eventually(lambda: any(path.stat().st_size == len(LARGE) for path in uploads(api)))
            api.capture(sightings([30_000]))
            assert (api.serials(), reply.done()) == ([30_000], False)
        finally:
            kill(workers)
    assert reply.result()["stored"] == 20_000  # by the workers that replaced them
    assert uploads(api) == []


def test_an_upload_that_is_cut_off_leaves_nothing(api):
    with socket.create_connection(("127.0.0.1", int(api.url.rpartition(":")[2]))) as connection:
        connection.sendall(
            f"POST /capture HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(LARGE) + 1}\r\n\r\n{LARGE}".encode()
        )
        eventually(lambda: uploads(api))
    eventually(lambda: not uploads(api))
    assert api.events() == []


def test_a_stalled_upload_is_given_up(strict):
    connection = http.client.HTTPConnection(strict.url.removeprefix("http://"))
    connection.request("POST", "/capture", b"<", {"Content-Length": "100"})
    assert connection.getresponse().status == 408
    connection.close()


@needs_shared
def test_the_awkward_input_gives_the_result_in_its_comment(api):
    sent = (SHARED / "inputs/awkward-but-valid.xml").read_bytes()
    assert [api.capture(sent)["stored"] for _ in range(2)] == [3, 0]
    assert events_of(api.xml()) == events_of(sent)
    assert api.events(MATCH_epc="urn:epc:id:sgtin:4012345.055555.999") == []


@needs_shared
def test_the_dialect_input_gives_the_result_in_its_comment(api, strict):
    sent = (SHARED / "inputs/sensor-dialect.xml").read_bytes()
    assert api.capture(sent)["warnings"]
    assert_valid(api.xml())
    stored = api.database.events.find_one()
    heat, humidity, track = (field["values"] for field in stored["extensions"])
    assert (stored["eventTimeZoneOffset"], heat, humidity) == ("+09:00", [21, 22.5, -3.25, 24], [61, 58.5])
    assert [round(x, 5) for point in track for x in point["coordinates"]] == [127, 37.55833, -70.5, -33.86667]
    assert [bool(entry["type"]) and not entry["value"] for entry in stored["bizTransactionList"]] == [True, True]
    assert strict.post(sent).status_code == 400


@needs_shared
def test_the_papers_figure_7_is_accepted_as_printed(api):
    paper = (SHARED / "papers/mongodb-rfid-repository.txt").read_text(encoding="utf-8")
    assert api.capture(re.search(r"<\?xml.*</epcis:EPCISDocument>", paper, re.DOTALL)[0])["stored"] == 1
    assert_valid(api.xml())


@needs_shared
@pytest.mark.parametrize("sample", invalid_samples("repaired"), ids=lambda row: row["path"])
def test_a_sample_with_a_common_mistake_is_taken_only_with_repair(api, sample):
    first = api.post(content(sample))
    assert (first.status_code, first.json()["repairable"]) == (400, True)
    api.capture(content(sample), repair="true")
    assert len(api.events()) == int(sample["events"])
    assert_valid(api.xml())


@needs_shared
@pytest.mark.parametrize("sample", invalid_samples("refused"), ids=lambda row: row["path"])
def test_a_sample_beyond_repair_is_explained(api, sample):
    first = api.post(content(sample))
    assert (first.status_code, first.json()["repairable"]) == (400, False)
    second = api.post(content(sample), repair="true")
    faults = second.json()["faults"]
    assert second.status_code == 400 and faults
    assert all(fault["line"] and fault["message"] for fault in faults)
    assert api.events() == []
