from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from itertools import count

import pytest
import requests

from epcis_repo.store.schema import LEDGER
from simulations.harness import Running
from tests.support.api import Api
from tests.support.documents import sightings
from tests.support.fail_points import server_with_fail_points
from tests.support.processes import kill
from tests.support.waiting import eventually


def capture_until_killed(api, processes):
    """Kills the processes just as a capture is acknowledged, with others in flight. Returns the acknowledged."""
    acknowledged, numbers = [], count()

    def send():
        with suppress(requests.RequestException):
            while len(acknowledged) < 60:
                number = next(numbers)
                if api.post(sightings(range(number * 10, number * 10 + 10))).ok:
                    acknowledged.append(number)
        kill(processes)

    with ThreadPoolExecutor(4) as threads:
        for sender in [threads.submit(send) for _ in range(4)]:
            sender.result()
    assert len(acknowledged) >= 60
    return acknowledged


def assert_all_there_and_whole(api, acknowledged):
    found = api.serials()
    documents = sorted({serial // 10 for serial in found})
    assert set(acknowledged) <= set(documents)
    assert found == [number * 10 + step for number in documents for step in range(10)]


@pytest.mark.slow
def test_acknowledged_captures_survive_kill_9_of_the_server_and_its_mongod(tmp_path):
    with Running("serve", "--port", 0, "--data-dir", tmp_path) as first:
        family = sorted(first.family(), key=lambda process: process.name() != "mongod")
        assert family[0].name() == "mongod"
        acknowledged = capture_until_killed(Api(first), family)
    with Running("serve", "--port", 0, "--data-dir", tmp_path) as second:
        api = Api(second)
        assert_all_there_and_whole(api, acknowledged)
        now = api.get().headers["EPCIS-Watermark"]
        eventually(lambda: api.get().headers["EPCIS-Watermark"] > now)
        assert_all_there_and_whole(api, acknowledged)


@pytest.mark.parametrize("path", ["/capture", pytest.param("/media", marks=pytest.mark.slow)])
def test_nothing_is_acknowledged_or_shown_until_a_lone_mongod_has_flushed_its_journal(tmp_path, path):
    """MongoDB's own fail point holds the flush back. A kill shows the same fault, but only by luck."""
    with server_with_fail_points(tmp_path) as (running, client), ThreadPoolExecutor(2) as threads:
        send = partial(Api(running).call, "POST", path, {"Content-Type": "application/xml"})
        assert send(data=sightings([1])).ok  # which makes the collections
        client.admin.command("configureFailPoint", "pauseJournalFlusherBeforeFlush", mode="alwaysOn")
        try:
            reply = threads.submit(send, data=sightings([2]))
            client.epcis.meta.update_one({"_id": LEDGER}, {"$inc": {"version": 1}})  # as another server would
            page = threads.submit(Api(running).get)
            assert not wait([reply, page], timeout=1.5).done
        finally:
            client.admin.command("configureFailPoint", "pauseJournalFlusherBeforeFlush", mode="off")
        assert reply.result().ok and page.result().ok
