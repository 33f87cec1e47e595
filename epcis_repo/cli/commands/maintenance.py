"""epcis-repo prune, check and recover"""

import sys
from functools import partial

import click

from epcis_repo.cli.client import Json
from epcis_repo.cli.database import chosen_tenants, on_deployment, tenant_option
from epcis_repo.cli.display import counted, counting, print_json, printable
from epcis_repo.cli.options import json_option, parse_time_option
from epcis_repo.model.times import format_utc
from epcis_repo.operations.check import Checker
from epcis_repo.operations.prune import Pruning
from epcis_repo.operations.unfinished import wait_for_unfinished
from epcis_repo.store.commit.ledger import MILLISECOND
from epcis_repo.store.deployment import Deployment
from epcis_repo.store.repository import Repository
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.tracing.summaries.forgetting import forget

_FAULTS_SHOWN = 100


@click.command()
@click.option("--before", required=True, metavar="TIME", help="Captures with an earlier recordTime are deleted.")
@click.option("--dry-run", is_flag=True, help="Only say what would be deleted.")
@tenant_option
@json_option
@on_deployment()
async def prune(deployment: Deployment, before: str, dry_run: bool, tenant: str | None, as_json: bool) -> None:
    """Delete old captures, whole, with their events."""
    limit, report = parse_time_option(before, "--before").utc, {}
    if limit > deployment.clock.now() + MILLISECOND:
        raise click.BadParameter("it is in the future, so every capture would go", param_hint="--before")
    for name in await chosen_tenants(deployment, tenant):
        repository = await deployment.repository(name)
        pruning = Pruning(repository.session)
        time, events, captures, behind = await pruning.count(limit)
        if not dry_run:
            await pruning.hide(time, partial(forget, repository))
            await pruning.sweep()
        report[name] = {
            "before": format_utc(time),
            "events": events,
            "captures": captures,
            "subscriptionsBehind": behind,
        }
        if not as_json:
            what = f"{counted(events, 'event')} of {counted(captures, 'capture')} recorded before {format_utc(time)}"
            unsent = f" {counted(behind, 'subscription')} had not reached them all." if behind else ""
            click.echo(f"{name}: {'would delete' if dry_run else 'deleted'} {what}.{unsent}")
    if as_json:
        print_json(report)


@click.command()
@tenant_option
@json_option
@on_deployment()
async def check(deployment: Deployment, tenant: str | None, as_json: bool) -> None:
    """Verify every event, capture, master data element and file. Exits with status 1 if any is at fault."""
    report = {}
    for name in await chosen_tenants(deployment, tenant):
        with deployment.setting_up():
            await deployment.check_media_place()
            report[name] = await check_repository(await deployment.repository(name), name, quiet=as_json)
    if as_json:
        print_json(report)
    if any(each["faults"] for each in report.values()):
        sys.exit(1)


async def check_repository(repository: Repository, name: str, *, quiet: bool) -> Json:
    faults, count = list[str](), 0
    with counting("Checking") as advance:
        checker = Checker(repository, advance)
        async for fault in checker.faults():
            count += 1
            if count <= _FAULTS_SHOWN:
                faults.append(fault)
    notes = await SetAside(repository.session).some(_FAULTS_SHOWN)
    set_aside = [f"The view {view!r} has set aside {what}: {reason}." for view, what, reason in notes]
    if not quiet:
        verdict = f"{name}: checked {counted(checker.events, 'event')}, and found {counted(count, 'fault')}."
        click.echo(printable("\n  ".join([verdict, *faults, *set_aside])))
    return {"events": checker.events, "faultCount": count, "faults": faults, "setAside": set_aside}


@click.command()
@click.option("--wait", default=120, type=click.IntRange(1), show_default=True, metavar="SECONDS", help="Give up then.")
@tenant_option
@json_option
@on_deployment()
async def recover(deployment: Deployment, wait: int, tenant: str | None, as_json: bool) -> None:
    """Finish the captures that were interrupted. Exits with status 1 if any is stuck, and says why."""
    report = {}
    for name in await chosen_tenants(deployment, tenant):
        finished, stuck, at_work = await wait_for_unfinished(await deployment.repository(name), wait)
        if at_work:
            stuck.append(f"{counted(at_work, 'capture')} did not finish in {wait:,} s. Raise --wait.")
        report[name] = {"finished": finished, "stuck": stuck}
        if not as_json:
            click.echo(printable("\n  ".join([f"{name}: finished {counted(finished, 'capture')}.", *stuck])))
    if as_json:
        print_json(report)
    if any(each["stuck"] for each in report.values()):
        sys.exit(1)
