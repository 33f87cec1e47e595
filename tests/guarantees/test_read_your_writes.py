import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.guarantees.interruption import SIZE, frozen_in_mid_commit
from tests.support.documents import epc, sightings


def test_the_other_server_sees_a_capture_as_soon_as_it_is_acknowledged(servers):
    def write_then_read(number):
        servers[number % 2].capture(sightings([number]))
        return servers[1 - number % 2].serials(MATCH_epc=epc(number))

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(write_then_read, range(120))) == [[number] for number in range(120)]


@pytest.mark.slow
def test_a_stalled_capture_hides_neither_a_later_one_nor_one_that_overlaps_it(victim, stored):
    with frozen_in_mid_commit(victim) as reply:
        stored.capture(sightings([SIZE + 1]))
        assert stored.serials() == [SIZE + 1]

        [held] = stored.database.events.find_one()["epcList"]
        shared = int(held.rpartition(".")[2])
        receipt = stored.capture(sightings([shared, SIZE + 2]))
        assert (receipt["stored"], receipt["duplicates"]) == (1, 1)
        assert stored.serials(MATCH_epc=f"{held}|{epc(SIZE + 2)}") == [shared, SIZE + 2]

        # The stalled server wakes long after its lease, and goes on with a commit that is already finished.
        victim.running.process.send_signal(signal.SIGCONT)
        # Both replies are right: after a very long stall, the driver has given its connections up.
        answer = reply.result().json()
        assert answer.get("stored") == SIZE or "safe to send again" in answer["detail"]
    assert stored.serials() == [*range(SIZE), SIZE + 1, SIZE + 2]
