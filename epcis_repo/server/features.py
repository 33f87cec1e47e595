"""The features that the server has. A new one is a row in FEATURES."""

from collections.abc import Sequence
from typing import NamedTuple

from epcis_repo.alerts import jobs as alert_jobs
from epcis_repo.alerts import routes as alert_routes
from epcis_repo.discovery import publisher
from epcis_repo.discovery import routes as discovery_routes
from epcis_repo.media import routes as media_routes
from epcis_repo.operations import indexing, retention
from epcis_repo.operations import routes as operations_routes
from epcis_repo.sensors import routes as sensor_routes
from epcis_repo.sensors.positions import routes as position_routes
from epcis_repo.sensors.rollups import builder as rollup_builder
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.services.tenants import Hooks, JobMaker
from epcis_repo.sources import jobs as source_jobs
from epcis_repo.sources import routes as source_routes
from epcis_repo.tracing import routes as tracing_routes
from epcis_repo.tracing import search_routes, statistics_routes
from epcis_repo.tracing.about import with_containers
from epcis_repo.tracing.recall import routes as recall_routes
from epcis_repo.tracing.summaries import builder as summary_builder
from epcis_repo.web.routes import capture, events, headers, soap, subscriptions, ui
from epcis_repo.web.routing import Route


class Feature(NamedTuple):
    """Its routes, and what makes its background jobs for a tenant."""

    routes: Sequence[Route]
    jobs: JobMaker | None = None
    group: str = "Server"  # of its routes, in the OpenAPI file


# In the order of the reference page.
FEATURES = [
    Feature(ui.ROUTES),
    Feature(operations_routes.ROUTES, retention.jobs),
    Feature((), indexing.jobs),
    Feature(capture.ROUTES, group="Capture"),
    Feature(source_routes.ROUTES, source_jobs.jobs, group="Sources"),
    Feature(events.ROUTES, group="Events"),
    Feature(headers.ROUTES, group="Events"),
    Feature(subscriptions.ROUTES, group="Subscriptions"),
    Feature(soap.ROUTES, group="SOAP"),
    Feature(tracing_routes.ROUTES, group="Tracing"),
    Feature(recall_routes.ROUTES, group="Tracing"),
    Feature(statistics_routes.ROUTES, summary_builder.jobs, group="Tracing"),
    Feature(search_routes.ROUTES, group="Tracing"),
    Feature(discovery_routes.ROUTES, publisher.jobs, group="Discovery"),
    Feature(sensor_routes.ROUTES, rollup_builder.jobs, group="Sensors"),
    Feature(alert_routes.ROUTES, alert_jobs.jobs, group="Alerts"),
    Feature(position_routes.ROUTES, group="Positions"),
    Feature(media_routes.ROUTES, group="Media"),
]

HOOKS = Hooks(
    job_makers=[feature.jobs for feature in FEATURES if feature.jobs],
    value_counts=lambda repository: Rollups(repository.session),
    with_containers=with_containers,
)
