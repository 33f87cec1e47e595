"""No background job stops in silence."""

import asyncio
import sys

import pytest

from epcis_repo.jobs import JobBoard, surviving_outages
from epcis_repo.model.errors import UnavailableError
from simulations.harness import Running
from tests.support.api import Api
from tests.support.documents import sightings
from tests.support.receiver import Receiver

CRASHING_ONCE = """
from epcis_repo.cli.main import main
from epcis_repo.store.records.subscriptions import SubscriptionStore

claim = SubscriptionStore.claim

async def crash(self):
    SubscriptionStore.claim = claim
    raise KeyError("a slip")

SubscriptionStore.claim = crash
main()
"""


def test_a_dispatcher_that_crashes_is_named_counted_and_started_again(mongod_uri):
    flags = "serve", "--port", 0, "--mongo-uri", mongod_uri, "--database", "crashing"
    with Running(*flags, command=[sys.executable, "-c", CRASHING_ONCE]) as running, Receiver() as receiver:
        api = Api(running)
        api.call("POST", "/queries/SimpleEventQuery/subscriptions", json={"dest": receiver.url, "stream": True})
        api.capture(sightings([1]))
        assert receiver.until(1) == [1]
        for _ in range(2):
            assert {
                'epcis_job_failures_total{name="subscriptions",tenant="default"} 1.0',
                'epcis_job_failing{name="subscriptions",tenant="default"} 1.0',
                'epcis_job_failing{name="rollups",tenant="default"} 0.0',
            } <= set(api.call("GET", "/metrics").text.splitlines())
    assert "The job 'subscriptions' of the tenant default failed" in running.output and "a slip" in running.output


@pytest.mark.parametrize("ends_by_itself", [True, False])
async def test_a_failure_that_keeps_coming_back_is_counted_each_time_and_logged_once(caplog, ends_by_itself):
    async def job():
        while not ends_by_itself:
            with surviving_outages():
                raise UnavailableError("No answer.")
            await asyncio.sleep(0)

    board = JobBoard()
    async with board.running("acme", {"trying": job}), asyncio.timeout(30):
        while board.health["acme", "trying"].failures < 2:
            await asyncio.sleep(0.01)
    assert caplog.text.count("The job 'trying' of the tenant acme failed") == 1
