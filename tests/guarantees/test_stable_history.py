from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from tests.guarantees.interruption import SIZE, frozen_in_mid_commit
from tests.support.api import event_list, serials
from tests.support.documents import place, sightings
from tests.support.waiting import eventually


def below_watermark(response):
    watermark = response.headers["EPCIS-Watermark"]
    return watermark, serials(event for event in event_list(response) if event["recordTime"] < watermark)


def test_nothing_ever_appears_below_a_watermark(servers):
    # Large commits are overtaken by small ones, which is when a careless watermark would run ahead.
    bodies = [sightings(range(n * 2000, n * 2000 + (1200 if n % 10 == 0 else 12))) for n in range(60)]
    where = {"EQ_readPoint": place(0), "perPage": 10_000}
    observed = {}
    with ThreadPoolExecutor(6) as threads:
        captures = [threads.submit(servers[number % 2].capture, body) for number, body in enumerate(bodies)]
        while not all(capture.done() for capture in captures):
            for server in servers:
                watermark, found = below_watermark(server.get(**where))
                assert observed.setdefault(watermark, found) == found
    assert sum(capture.result()["stored"] for capture in captures) == 6 * 1200 + 54 * 12
    assert len(observed) > 2 and list(observed) == sorted(observed)
    for watermark, found in observed.items():
        assert servers[0].serials(LT_recordTime=watermark, **where) == found


@pytest.mark.slow
def test_the_watermark_waits_for_an_unfinished_capture_and_then_moves_on(victim, stored):
    with frozen_in_mid_commit(victim):
        stored.capture(sightings([SIZE]))
        watermark, found = below_watermark(stored.get())
    eventually(lambda: stored.get().headers["EPCIS-Watermark"] > watermark)
    assert found == stored.serials(LT_recordTime=watermark) == []
    assert stored.database.events.count_documents({}) == SIZE + 1


def test_the_watermark_of_an_idle_server_keeps_moving(stored):
    stored.capture(sightings([1]))
    first = stored.get().headers["EPCIS-Watermark"]
    assert eventually(lambda: stored.get().headers["EPCIS-Watermark"] > first)
    assert stored.serials(LT_recordTime=first) == [1]


@pytest.mark.parametrize("order", [{}, {"orderBy": "eventTime"}, {"orderBy": "recordTime", "orderDirection": "ASC"}])
def test_paging_across_two_servers_neither_skips_nor_repeats_while_events_arrive(servers, order):
    servers[0].capture(sightings(range(0, 100, 2)))
    response = servers[0].get(perPage=7, **order)
    found, watermarks = serials(event_list(response)), {response.headers["EPCIS-Watermark"]}
    while "next" in response.links:
        servers[0].capture(sightings([len(found) * 2 - 1, 99 - len(found) * 2]))
        response = requests.get(response.links["next"]["url"].replace(servers[0].url, servers[1].url))
        found += serials(event_list(response))
        watermarks.add(response.headers["EPCIS-Watermark"])
    assert sorted(found) == list(range(0, 100, 2))
    assert len(watermarks) == 1
