"""Says that a query had to scan: in the reply's header, the metrics and the log."""

import logging
import math
import time
from urllib.parse import quote

from aiohttp import web

from epcis_repo.model.results import Page
from epcis_repo.model.times import format_utc
from epcis_repo.store.query.pages import StoredPage
from epcis_repo.web.helpers import WATERMARK, services
from epcis_repo.web.metrics import METRICS

SCAN = "EPCIS-Scan"
_LOG_EVERY_SECONDS = 60  # for each tenant
_NAMES_SHOWN = 20

log = logging.getLogger(__name__)


def page_headers(request: web.Request, page: Page | StoredPage) -> dict[str, str]:
    """What every reply with events says of them: their watermark, and whether their query scanned."""
    return {WATERMARK: format_utc(page.watermark), **report_scan(request, page.scanned)}


def report_scan(request: web.Request, scanned: tuple[str, ...]) -> dict[str, str]:
    """`scanned` are the parameters that no index served. Returns the headers to add."""
    if not scanned:
        return {}
    names = ", ".join(quote(name[:100], safe="") for name in scanned[:_NAMES_SHOWN])
    metrics, tenant = request.app[METRICS], services(request).caller.tenant
    metrics.scans.labels(tenant).inc()
    if time.monotonic() - metrics.scan_logged_at.get(tenant, -math.inf) >= _LOG_EVERY_SECONDS:
        metrics.scan_logged_at[tenant] = time.monotonic()
        log.warning("A query of the tenant %s scans for %s. GET /explain shows its plan.", tenant, names)
    return {SCAN: names}
