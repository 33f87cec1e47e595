"""Background jobs. One that fails is logged by its name, counted for the metrics, and started again."""

import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from epcis_repo.concurrency import being_cancelled, in_background, sleep_unless_cancelled
from epcis_repo.model.errors import EpcisError, UnavailableError

Job = Callable[[], Coroutine[Any, Any, None]]  # it runs until it is cancelled

FAILING_SECONDS = 60  # a job counts as failing for this long after a failure
_LONGEST_PAUSE_SECONDS = 10

log = logging.getLogger(__name__)


@dataclass
class JobHealth:
    """How one job of one tenant has fared in this process."""

    name: str
    tenant: str
    failures: int = 0
    failed_at: float = -math.inf
    complaint: str = ""

    @property
    def is_failing(self) -> bool:
        return time.monotonic() - self.failed_at < FAILING_SECONDS

    def note(self, error: BaseException) -> None:
        """A failure that keeps coming back is logged once."""
        is_ours = isinstance(error, EpcisError)
        complaint = str(error) if is_ours else repr(error)[:500]
        if complaint != self.complaint or not self.is_failing:
            sentence = "The job %r of the tenant %s failed, and will be tried again: %s"
            level, trace = (logging.WARNING, None) if is_ours else (logging.ERROR, error)
            log.log(level, sentence, self.name, self.tenant, complaint, exc_info=trace)
        self.failures += 1
        self.failed_at, self.complaint = time.monotonic(), complaint


_current: ContextVar[JobHealth] = ContextVar("job")


class JobBoard:
    """Runs one process's background jobs, and knows how each is doing."""

    def __init__(self) -> None:
        self.health: dict[tuple[str, str], JobHealth] = {}

    @asynccontextmanager
    async def running(self, tenant: str, jobs: Mapping[str, Job]) -> AsyncIterator[None]:
        for name in jobs:
            assert (tenant, name) not in self.health, f"two background jobs are named {name}"
            self.health[tenant, name] = JobHealth(name, tenant)
        async with in_background(*(_supervise(job, self.health[tenant, name]) for name, job in jobs.items())):
            yield


async def _supervise(job: Job, health: JobHealth) -> None:
    _current.set(health)
    pause = 0.5
    while True:
        try:
            await job()
            raise RuntimeError("it ended by itself")
        except Exception as error:
            if being_cancelled():
                return
            pause = min(pause * 2, _LONGEST_PAUSE_SECONDS) if health.is_failing else 1
            health.note(error)
        await sleep_unless_cancelled(pause)


def note_failure(error: BaseException) -> None:
    """For work that goes on after a failure. It counts against the job that it is part of, if any."""
    if health := _current.get(None):
        health.note(error)
    else:
        log.warning("%s", error, exc_info=None if isinstance(error, EpcisError) else error)


@contextmanager
def surviving_outages() -> Iterator[None]:
    """For one round of a job, which has nothing to lose by failing."""
    try:
        yield
    except UnavailableError as error:
        note_failure(error)
