"""What an operator sees of requests: an ID and a log line for each, and Prometheus metrics."""

import asyncio
import logging
import random
import re
from collections.abc import AsyncIterator
from contextvars import ContextVar
from functools import cache

from aiohttp import web
from aiohttp.hdrs import METH_ANY
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from epcis_repo.concurrency import in_background
from epcis_repo.jobs import JobBoard
from epcis_repo.web.helpers import SERVICES, SETTINGS, TENANTS, services
from epcis_repo.web.shared_metrics import PROCESS_UP, AllProcesses, is_shared, remake_folder

request_id: ContextVar[str] = ContextVar("request_id", default="")
_USABLE_ID = re.compile(r"[\w.:=-]{1,100}", re.ASCII).fullmatch
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_LAGS = {
    "watermark": ("epcis_watermark_age_seconds", "How far the watermark is behind the clock"),
    "rollups": ("epcis_rollup_lag_seconds", "The age of the oldest capture that the roll-ups lack"),
    "summaries": ("epcis_summary_lag_seconds", "The age of the oldest capture that the summaries lack"),
    "subscriptions": ("epcis_subscription_lag_seconds", "The age of the oldest capture that a subscription awaits"),
    "set_aside": ("epcis_set_aside_events", "Events that a derived view could not use"),
    "unfinished_commits": ("epcis_unfinished_commits", "Commits that are not visible yet"),
}

log = logging.getLogger(__name__)


class Metrics:
    """One server's Prometheus metrics."""

    def __init__(self) -> None:
        remake_folder()
        self.registry = own = CollectorRegistry()
        ProcessCollector(registry=own)
        self.requests = Counter("epcis_requests", "Requests answered", ["method", "route", "status"], registry=own)
        self.seconds = Histogram(
            "epcis_request_seconds", "Time to answer", ["method", "route"], registry=own, buckets=_BUCKETS
        )
        self.events = Counter(
            "epcis_captured_events", "Events, stored or duplicate", ["tenant", "outcome"], registry=own
        )
        self.scans = Counter("epcis_scanning_queries", "Queries that no index fully served", ["tenant"], registry=own)
        self.scan_logged_at: dict[str, float] = {}
        self.in_flight = Gauge(
            "epcis_requests_in_hand", "Requests begun and not answered", registry=own, multiprocess_mode="livesum"
        )
        Gauge(PROCESS_UP, "1 for each serving process", registry=own, multiprocess_mode="liveall").set(1)
        self.free = Gauge("epcis_disk_free_bytes", "Free space on the database's fullest disk", registry=own)
        self.database_up = Gauge("epcis_database_up", "1 while /health is 200, and else 0", registry=own)
        self.shard_down = Gauge("epcis_shard_down", "1 for the shard that /health names", ["shard"], registry=own)
        self.job_failures = Counter("epcis_job_failures", "Failures of a job", ["name", "tenant"], registry=own)
        self.job_failing = Gauge(
            "epcis_job_failing",
            "1 for a minute after a job has failed",
            ["name", "tenant"],
            registry=own,
            multiprocess_mode="livemax",
        )
        self.clock_skew = Gauge("epcis_clock_skew_seconds", "How far a clock is ahead", ["clock"], registry=own)
        self.failures_counted: dict[tuple[str, str], int] = {}
        self.shards_named: set[str] = set()
        self.of_route = cache(self._of_route)
        self.of_tenant = cache(lambda tenant: [self.events.labels(tenant, each) for each in ("stored", "duplicate")])
        self.lags = {name: Gauge(*words, ["tenant"], registry=own) for name, words in _LAGS.items()}

    def _of_route(self, method: str, route: str, status: object) -> tuple[Counter, Histogram]:
        remake_folder()
        return self.requests.labels(method, route, status), self.seconds.labels(method, route)

    def measure_jobs(self, board: JobBoard) -> None:
        remake_folder()
        for job in board.health.values():
            labels = job.name, job.tenant
            self.job_failures.labels(*labels).inc(job.failures - self.failures_counted.get(labels, 0))
            self.failures_counted[labels] = job.failures
            self.job_failing.labels(*labels).set(job.is_failing)

    def as_text(self) -> bytes:
        return generate_latest(AllProcesses(self.registry) if is_shared() else self.registry)


METRICS = web.AppKey("metrics", Metrics)


async def sharing_job_health(app: web.Application) -> AsyncIterator[None]:
    """Among several processes, each has to note its own jobs' failures, since another may be asked for them."""

    async def keep_measuring() -> None:
        while is_shared():
            app[METRICS].measure_jobs(app[TENANTS].job_board)
            await asyncio.sleep(5)

    async with in_background(keep_measuring()):
        yield


def name_request(request: web.Request) -> None:
    """A proxy's own ID is kept, so that its log and ours can be joined."""
    given = request.headers.get("X-Request-ID", "")
    request_id.set(given if _USABLE_ID(given) else random.randbytes(8).hex())


def report(request: web.Request, status: int, seconds: float) -> None:
    metrics, found = request.app[METRICS], request.match_info.route
    method = route = ""  # of a request that has no route, or a client could invent labels
    if found.resource and found.method != METH_ANY:
        method, route = request.method, found.resource.canonical
    count, times = metrics.of_route(method, route, status)
    count.inc()
    times.observe(seconds)
    if status >= 500 or request.app[SETTINGS].log_requests:
        caller = request[SERVICES].caller if SERVICES in request else None
        facts = {"method": request.method, "path": request.rel_url.raw_path[:300], "status": status}
        facts |= {"seconds": round(seconds, 4), "client": request.remote, "key": caller and caller.key_id}
        log.log(logging.WARNING if status >= 500 else logging.INFO, "Request", extra={"facts": facts})


def count_events(request: web.Request, stored: int, duplicates: int) -> None:
    new, known = request.app[METRICS].of_tenant(services(request).caller.tenant)
    new.inc(stored)
    known.inc(duplicates)
