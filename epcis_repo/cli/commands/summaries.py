"""epcis-repo summaries"""

import click

from epcis_repo.cli.database import chosen_tenants, on_deployment, tenant_option
from epcis_repo.store.deployment import Deployment
from epcis_repo.tracing.summaries.store import Summaries


@click.group()
def summaries() -> None:
    """Look after the summaries from which /shipped and /dwell answer."""


@summaries.command()
@tenant_option
@on_deployment()
async def rebuild(deployment: Deployment, tenant: str | None) -> None:
    """Have a server build them again from the events, without what was pruned and with what was set aside."""
    for name in await chosen_tenants(deployment, tenant):
        await Summaries((await deployment.repository(name)).session).rebuild()
        click.echo(f"{name}: a server builds the summaries again. epcis_summary_lag_seconds shows how far it is.")
