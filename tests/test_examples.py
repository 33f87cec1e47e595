"""The files in examples/, against a real server."""

import json
import subprocess
import sys
from contextlib import contextmanager

from simulations.harness import clean_environment, free_port
from tests.support.api import serials
from tests.support.documents import sightings
from tests.support.shared import ROOT, assert_valid
from tests.support.waiting import eventually

EXAMPLES = ROOT / "examples"


@contextmanager
def running(api, program, *arguments, **variables):
    """Yields a function that waits for that many more events."""
    command, environment = [sys.executable, EXAMPLES / program, *arguments], clean_environment(EPCIS_URL=api.url)
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment | variables) as process:
        try:
            yield lambda count: serials(json.loads(process.stdout.readline()) for _ in range(count))
        finally:
            process.terminate()
        assert process.stdout.read() == b""


def test_the_documents_are_valid_and_tell_one_story(api):
    for name in ("shipment.xml", "receiving.jsonld", "master-data.xml"):
        assert_valid(sent := (EXAMPLES / name).read_bytes())
        assert api.capture(sent)["warnings"] == []
    [row] = api.call("GET", "/epcs/urn:epc:id:sgtin:9520001.011111.2/recall").json()["objects"]
    assert (row["name"], row["locationName"]) == ("Insulin pen", "Vienna warehouse")
    assert len(api.events(WD_readPoint="urn:epc:id:sgln:9520001.00001.0")) == 3


def test_paging(api):
    api.capture(sightings(range(7)))
    with running(api, "page_through.py", "perPage=3") as printed:
        assert printed(7) == list(range(7))


def test_following_the_watermark_goes_on_after_a_stop(api, tmp_path):
    place = tmp_path / "place.txt"
    api.capture(sightings([5, 6]))
    with running(api, "follow_watermark.py", place) as printed:
        assert printed(2) == [5, 6]
        api.capture(sightings([1]))
        assert printed(1) == [1]
        eventually(lambda: place.read_text() > api.events()[0]["recordTime"])
    api.capture(sightings([2]))
    with running(api, "follow_watermark.py", place) as printed:
        assert printed(1) == [2]


def test_the_receiver_takes_only_what_is_signed_with_its_token(api):
    port = free_port()
    api.call("POST", "/queries", json={"name": "all", "query": {}})
    with running(api, "receive_webhook.py", str(port), SIGNATURE_TOKEN="right") as printed:
        for token in ("right", "wrong"):
            subscription = {"dest": f"http://127.0.0.1:{port}/{token}", "stream": True, "signatureToken": token}
            assert api.call("POST", "/queries/all/subscriptions", json=subscription).status_code == 201
        api.capture(sightings([1, 2]))
        assert printed(2) == [1, 2]
        eventually(lambda: "answered 401" in api.call("GET", "/queries/all/subscriptions").text)
