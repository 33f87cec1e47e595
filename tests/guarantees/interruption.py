"""Catches a server in the middle of a commit."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.support.documents import sightings
from tests.support.waiting import eventually

SIZE = 12_000
LARGE = sightings(range(SIZE))


@contextmanager
def frozen_in_mid_commit(victim):
    """Sends LARGE, and stops the server once its first events are in the database. Yields the future reply."""
    events = victim.database.events
    with ThreadPoolExecutor(1) as thread:
        reply = thread.submit(victim.post, LARGE)
        try:
            eventually(events.find_one, pause=0.002)
            victim.running.process.send_signal(signal.SIGSTOP)
            assert 0 < events.count_documents({}) < SIZE - 1000
            yield reply
        finally:
            victim.running.process.send_signal(signal.SIGCONT)
