"""The routes that report on the server: its health, its metrics and what it holds."""

import asyncio
from typing import TypedDict

from aiohttp import web

from epcis_repo import __version__
from epcis_repo.model.access import DEFAULT_TENANT, Right
from epcis_repo.model.errors import ForbiddenError, UnavailableError
from epcis_repo.model.query.values import parse_count, parse_flag
from epcis_repo.operations.health import check_health
from epcis_repo.operations.status import StatsReply, lags_of, overview_of
from epcis_repo.operations.status_report import StatusReply, StatusReport
from epcis_repo.services.tenants import Tenants
from epcis_repo.store.repository import Repository
from epcis_repo.web.helpers import TENANTS, json_reply, parameter, services
from epcis_repo.web.metrics import METRICS, Metrics
from epcis_repo.web.routing import Route


class HealthReply(TypedDict):
    """A server's good news. Bad news is a problem."""

    status: str
    version: str


async def get_health(request: web.Request) -> web.Response:
    await check_health(request.app[TENANTS])
    return json_reply(HealthReply(status="ok", version=__version__))


async def get_ready(request: web.Request) -> web.Response:
    await request.app[TENANTS].check_readiness()
    return json_reply(HealthReply(status="ready", version=__version__))


async def _measure_health(tenants: Tenants, metrics: Metrics) -> None:
    is_up, down = True, None
    try:
        await check_health(tenants)
    except UnavailableError as error:
        is_up, down = False, error.shard
    metrics.database_up.set(is_up)
    if down:
        metrics.shards_named.add(down)
    for shard in metrics.shards_named:
        metrics.shard_down.labels(shard).set(shard == down if is_up or down else float("nan"))


async def _measure_lags(tenant: str, repository: Repository, metrics: Metrics) -> None:
    lags = await lags_of(repository)
    for name, gauge in metrics.lags.items():
        gauge.labels(tenant).set(getattr(lags, name))


async def get_metrics(request: web.Request) -> web.Response:
    if services(request).caller.tenant != DEFAULT_TENANT:
        raise ForbiddenError("The metrics cover all tenants, so they take an admin key of the default tenant.")
    metrics, tenants = request.app[METRICS], request.app[TENANTS]
    lags = [_measure_lags(tenant, repository, metrics) for tenant, repository in tenants.repositories.items()]
    await asyncio.gather(_measure_health(tenants, metrics), *lags)
    metrics.measure_jobs(tenants.job_board)
    for name, skew in services(request).repository.session.clock.skews().items():
        metrics.clock_skew.labels(name).set(skew)
    metrics.free.set(float("nan") if tenants.disk_space.free is None else tenants.disk_space.free)
    return web.Response(body=metrics.as_text(), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})


async def get_stats(request: web.Request) -> web.Response:
    return json_reply(await overview_of(services(request).repository, parameter(request, "trim", parse_flag, False)))


async def get_status(request: web.Request) -> web.Response:
    latest = min(max(parameter(request, "limit", parse_count, 20), 1), 1000)
    return json_reply(await StatusReport(services(request).repository, request.app[TENANTS].mongo_uri).made(latest))


ROUTES = [
    Route(
        "GET",
        "/health",
        get_health,
        "Whether the whole database answers, and every watermark moves",
        HealthReply,
        right=None,
        is_for_monitoring=True,
    ),
    Route(
        "GET",
        "/ready",
        get_ready,
        "Whether this server can serve some data",
        HealthReply,
        right=None,
        is_for_monitoring=True,
    ),
    Route("GET", "/metrics", get_metrics, "Metrics for Prometheus", "text/plain", is_for_monitoring=True),
    Route(
        "GET",
        "/status",
        get_status,
        "The shards, the subscriptions, the sources, and the latest captures and refusals",
        StatusReply,
        parameters={"limit": "Most captures, and most refusals, from 1 to 1,000; 20 by default"},
    ),
    Route(
        "GET",
        "/stats",
        get_stats,
        "Events by period, by commonest value and by shard",
        StatsReply,
        parameters={"trim": "true leaves a few events that are far from the rest out of the periods"},
        right=Right.QUERY,
    ),
]
