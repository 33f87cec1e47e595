"""What an operator sees of requests: an ID and a log line for each, and Prometheus metrics."""

import logging
import random
import re
from contextvars import ContextVar
from functools import cache

from aiohttp import web
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from epcis_repo import __version__
from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import ForbiddenError
from epcis_repo.web.helpers import SERVICES, SETTINGS, TENANTS, json_reply, services

request_id: ContextVar[str] = ContextVar("request_id", default="")
_USABLE_ID = re.compile(r"[\w.:=-]{1,100}", re.ASCII).fullmatch
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_LAGS = {
    "watermark": ("epcis_watermark_age_seconds", "How far the watermark is behind the clock"),
    "rollups": ("epcis_rollup_lag_seconds", "The age of the oldest capture that the roll-ups lack"),
    "subscriptions": ("epcis_subscription_lag_seconds", "The age of the oldest capture that a subscription awaits"),
    "unfinished_commits": ("epcis_unfinished_commits", "Commits that are not visible yet"),
}

log = logging.getLogger(__name__)


class Metrics:
    """One server's Prometheus metrics."""

    def __init__(self) -> None:
        self.registry = own = CollectorRegistry()
        ProcessCollector(registry=own)
        self.requests = Counter("epcis_requests", "Requests answered", ["method", "route", "status"], registry=own)
        self.seconds = Histogram(
            "epcis_request_seconds", "Time to answer", ["method", "route"], registry=own, buckets=_BUCKETS
        )
        self.events = Counter(
            "epcis_captured_events", "Events, stored or duplicate", ["tenant", "outcome"], registry=own
        )
        self.in_flight = Gauge("epcis_requests_in_hand", "Requests begun and not answered", registry=own)
        self.free = Gauge("epcis_disk_free_bytes", "Free space on the database's fullest disk", registry=own)
        self.of_route = cache(lambda *labels: (self.requests.labels(*labels), self.seconds.labels(*labels[:2])))
        self.of_tenant = cache(lambda tenant: [self.events.labels(tenant, each) for each in ("stored", "duplicate")])
        self.lags = {name: Gauge(*words, ["tenant"], registry=own) for name, words in _LAGS.items()}


METRICS = web.AppKey("metrics", Metrics)


def name_request(request: web.Request) -> None:
    """A proxy's own ID is kept, so that its log and ours can be joined."""
    given = request.headers.get("X-Request-ID", "")
    request_id.set(given if _USABLE_ID(given) else random.randbytes(8).hex())


def report(request: web.Request, status: int, seconds: float) -> None:
    metrics, resource = request.app[METRICS], request.match_info.route.resource
    method, route = (request.method, resource.canonical) if resource else ("", "")  # or a client could invent labels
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


async def get_health(request: web.Request) -> web.Response:
    await request.app[TENANTS].check_health()
    return json_reply({"status": "ok", "version": __version__})


async def get_metrics(request: web.Request) -> web.Response:
    if services(request).caller.tenant != DEFAULT_TENANT:
        raise ForbiddenError("The metrics cover all tenants, so they take an admin key of the default tenant.")
    metrics, tenants = request.app[METRICS], request.app[TENANTS]
    for tenant, lags in (await tenants.lags()).items():
        for name, gauge in metrics.lags.items():
            gauge.labels(tenant).set(getattr(lags, name))
    metrics.free.set(float("nan") if tenants.disk_space.free is None else tenants.disk_space.free)
    return web.Response(
        body=generate_latest(metrics.registry), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    )
