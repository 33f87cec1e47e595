"""epcis-repo keys"""

from typing import TextIO

import click

from epcis_repo.cli.client import Json
from epcis_repo.cli.database import on_deployment
from epcis_repo.cli.display import print_json, print_rows, printable, unless_json
from epcis_repo.cli.options import json_option
from epcis_repo.model.access import DEFAULT_TENANT, ApiKey, Right, new_key
from epcis_repo.model.query.event_query import Binding
from epcis_repo.model.query.saved import Definition
from epcis_repo.model.times import format_utc
from epcis_repo.services import api_keys
from epcis_repo.store.deployment import Deployment


@click.group()
def keys() -> None:
    """Make, list and revoke access keys. Once there is one, every request needs one."""


@keys.command()
@click.argument("name")
@click.option(
    "--right",
    "rights",
    multiple=True,
    type=click.Choice([each.value for each in Right]),
    help="capture, query, subscribe or admin; give it once for each. The default is query.",
)
@click.option("--tenant", default=DEFAULT_TENANT, metavar="NAME", show_default=True, help="Made by its first key.")
@click.option("--bound", metavar="NAME=VALUE", multiple=True, help="Only events that match this query parameter.")
@click.option("--with-contents", is_flag=True, help="With --bound: traces also show what the events' goods held.")
@click.option("--source", metavar="NAME", help="A key for a device: it can only send the reads of this source.")
@click.option("--rate", type=click.IntRange(1, 10**9), metavar="N", help="Requests a second, in place of --key-rate.")
@click.option(
    "--from-file",
    type=click.File(errors="replace"),
    metavar="FILE",
    help="Store the key that is in this file, and do not print it. Doing so again changes nothing.",
)
@json_option
@on_deployment(may_be_new=True)
async def create(
    deployment: Deployment,
    name: str,
    rights: tuple[str, ...],
    tenant: str,
    bound: tuple[str, ...],
    with_contents: bool,
    source: str | None,
    rate: int | None,
    from_file: TextIO | None,
    as_json: bool,
) -> None:
    """Make a key and print it. It is stored only as a hash, so it is shown this once."""
    definition = Definition.of([each.partition("=")[::2] for each in bound], Binding.REST, {}) if bound else None
    given = from_file.read(1000).strip() if from_file else None
    usual = Right.QUERY if source is None else Right.CAPTURE
    granted = [Right(each) for each in rights] or [usual]
    key, secret = new_key(name, granted, tenant, definition, rate, given, with_contents, source)
    key = await api_keys.issue(deployment, key)
    if as_json:
        print_json({"key": None if given else secret, **_as_json(key)})
    elif given:
        click.echo(printable(f"The key {key.name} ({key.id}) is {'revoked' if key.revoked_at else 'stored'}."))
    else:
        click.echo(secret)


@keys.command("list")
@json_option
@on_deployment()
async def list_keys(deployment: Deployment, as_json: bool) -> None:
    """List the keys of all tenants."""
    rows = [_as_json(key) for key in await (await deployment.repository()).api_key_store.all()]
    with unless_json({"keys": rows}, as_json):
        rows = [row | {name: " ".join(row[name]) for name in ("rights", "bound")} for row in rows]
        print_rows(
            rows,
            id="ID",
            name="Name",
            tenant="Tenant",
            rights="Rights",
            bound="Bound",
            withContents="Contents",
            source="Source",
            rate="Rate",
            revokedAt="Revoked",
        )


@keys.command()
@click.argument("name_or_id")
@on_deployment()
async def revoke(deployment: Deployment, name_or_id: str) -> None:
    """Revoke a key, and end its subscriptions."""
    key = await api_keys.revoke(deployment, name_or_id)
    click.echo(printable(f"Revoked {key.name} ({key.id})."))


def _as_json(key: ApiKey) -> Json:
    bound = key.bound.parameters if key.bound else []
    return {
        "id": key.id,
        "name": key.name,
        "tenant": key.tenant,
        "rights": [each.value for each in key.rights],
        "bound": [f"{name}={'|'.join(texts)}" for name, _, texts in bound],
        "withContents": key.with_contents,
        "source": key.source,
        "rate": key.rate,
        "createdAt": format_utc(key.created_at),
        "revokedAt": key.revoked_at and format_utc(key.revoked_at),
    }
