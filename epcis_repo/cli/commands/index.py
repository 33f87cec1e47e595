"""epcis-repo index"""

import re

import click

from epcis_repo.cli.client import Json
from epcis_repo.cli.database import chosen_tenants, on_deployment, tenant_option
from epcis_repo.cli.display import counted, print_json, printable, progress_bar
from epcis_repo.cli.options import json_option
from epcis_repo.store.deployment import Deployment
from epcis_repo.store.events.indexing import Indexing

_PARAMETER = re.compile(r"EQ_(?:INNER_)?(?:ILMD_)?(?P<field>.+)")


@click.group()
def index() -> None:
    """Index extension fields, and see whether the stored events are indexed."""


@index.command()
@click.argument("field")
@tenant_option
@on_deployment(may_be_new=True)
async def add(deployment: Deployment, field: str, tenant: str | None) -> None:
    """Index an extension or ILMD field by its name, such as deliveryNumber. Servers then index the stored events."""
    if parameter := _PARAMETER.fullmatch(field):
        raise click.ClickException(f"{field!r} is a query parameter. Give the field's name, {parameter['field']!r}.")
    for name, indexing in (await _of_tenants(deployment, tenant)).items():
        await indexing.add_field(field)
        click.echo(_sentences(name, await _status(indexing)))


@index.command()
@click.argument("field")
@tenant_option
@on_deployment()
async def remove(deployment: Deployment, field: str, tenant: str | None) -> None:
    """Stop indexing a field."""
    tenants = await _of_tenants(deployment, tenant)
    had_it = {name: await indexing.remove_field(field) for name, indexing in tenants.items()}
    if not any(had_it.values()):
        raise click.ClickException(f"The field {field!r} is not indexed.")
    for name, indexing in tenants.items():
        click.echo(_sentences(name, await _status(indexing)))


@index.command()
@tenant_option
@json_option
@on_deployment()
async def status(deployment: Deployment, tenant: str | None, as_json: bool) -> None:
    """Show the indexed fields, and how far the indexing of stored events has got."""
    report = {name: await _status(indexing) for name, indexing in (await _of_tenants(deployment, tenant)).items()}
    if as_json:
        print_json(report)
    else:
        click.echo("\n".join(map(_sentences, report, report.values())))


@index.command()
@tenant_option
@on_deployment()
async def build(deployment: Deployment, tenant: str | None) -> None:
    """Wait until the stored events are indexed, and do that work if no server does."""
    for name, indexing in (await _of_tenants(deployment, tenant)).items():
        await _build(name, indexing)
        click.echo(_sentences(name, await _status(indexing)))


async def _build(name: str, indexing: Indexing) -> None:
    with progress_bar() as progress:
        task = progress.add_task(f"Indexing {name}", total=await indexing.event_count())
        await indexing.finish(lambda backlog: progress.update(task, completed=backlog.done))


async def _of_tenants(deployment: Deployment, tenant: str | None) -> dict[str, Indexing]:
    names = await chosen_tenants(deployment, tenant)
    return {name: Indexing((await deployment.repository(name)).session) for name in names}


async def _status(indexing: Indexing) -> Json:
    state = await indexing.state()
    return {
        "fields": sorted(state.rules.fields),
        "fieldsNotReady": sorted(state.rules.fields - state.usable),
        "standardLookupsReady": True,  # every event is stored with those keys
        "complete": state.backlog is None,
        "eventsDone": state.backlog.done if state.backlog else None,
        "events": await indexing.event_count(),
    }


def _sentences(name: str, status: Json) -> str:
    lines = [f"{name}: the indexed fields are {', '.join(status['fields'])}."]
    if status["complete"]:
        lines.append("Every event is indexed.")
    else:
        slow = ", ".join(status["fieldsNotReady"])
        lines.append(f"Indexing has passed {status['eventsDone']:,} of at most {counted(status['events'], 'event')}.")
        lines += [f"Until it ends, a look-up by {slow} is right, but scans."] if slow else []
    return printable("\n  ".join(lines))
