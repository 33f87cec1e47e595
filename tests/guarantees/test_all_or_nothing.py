import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.guarantees.interruption import LARGE, SIZE, frozen_in_mid_commit
from tests.support.documents import document, epc, sighting
from tests.support.waiting import eventually

ENDS = f"{epc(0)}|{epc(SIZE - 1)}"  # in the first batch and in the last


def test_no_query_sees_part_of_a_capture_that_is_going_in(servers):
    writer, reader = servers
    seen, asked_in_mid_commit = set(), 0
    with ThreadPoolExecutor(1) as thread:
        reply = thread.submit(writer.capture, LARGE)
        while not reply.done():
            begun = reader.database.events.find_one() is not None
            found = tuple(reader.serials(MATCH_epc=ENDS))
            seen.add(found)
            asked_in_mid_commit += begun and not found
    assert reply.result()["stored"] == SIZE
    # Whether the last query comes after the commit is a race, so the whole capture may not have been seen.
    assert seen <= {(), (0, SIZE - 1)} and asked_in_mid_commit


@pytest.mark.slow
def test_a_capture_cut_off_by_kill_9_is_hidden_until_another_server_finishes_it(victim, stored):
    with frozen_in_mid_commit(victim):
        victim.running.stop(signal.SIGKILL)
    assert stored.events() == []
    assert eventually(lambda: stored.serials(MATCH_epc=ENDS)) == [0, SIZE - 1]
    assert stored.serials() == list(range(SIZE))
    assert stored.capture(LARGE)["duplicates"] == SIZE
    assert stored.database.events.count_documents({}) == SIZE


def test_a_fault_in_the_last_event_stores_nothing(stored):
    reply = stored.post(document(*map(sighting, range(2500)), sighting(time="never")))
    assert (reply.status_code, reply.json()["faults"][0]["event"]) == (400, 2501)
    assert stored.database.events.count_documents({}) == 0
