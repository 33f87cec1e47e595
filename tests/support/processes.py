"""Killing the processes that a test started."""

from contextlib import suppress

import psutil


def kill(processes):
    """A pool ends its other workers when one dies, so some may be gone by their turn."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
