"""epcis-repo capture"""

import asyncio

import click

from epcis_repo.cli.client import Server
from epcis_repo.cli.display import counted
from epcis_repo.cli.file_reports import Report, Reports, reporting
from epcis_repo.cli.options import files_argument, json_option, server_options
from epcis_repo.cli.sending import send_all


@click.command()
@files_argument
@server_options
@click.option("--repair", is_flag=True, help="Have common vendor mistakes repaired.")
@click.option(
    "--at-once",
    default=4,
    type=click.IntRange(1, 32),
    metavar="N",
    show_default=True,
    help="Documents that are sent at the same time. With 1, they are recorded in their order.",
)
@json_option
def capture(files: tuple[str, ...], server: Server, repair: bool, at_once: int, as_json: bool) -> None:
    """Send EPCIS documents to a repository. A FILE may be gzipped, a folder, a zip file, or - for standard input."""
    with reporting(files, _summary, _totals, as_json=as_json) as reports:
        asyncio.run(send_all(reports.files.found, server, repair, at_once, reports.add))


def _summary(report: Report) -> str:
    repeats = f", and had {report['duplicates']:,} already" if report["duplicates"] else ""
    elements = f"; and {counted(report['masterData'], 'element')} of master data" if "masterData" in report else ""
    return f"stored {counted(report['stored'], 'event')}{repeats}{elements}"


def _totals(reports: Reports) -> str:
    summary = _summary({key: reports.total(key) for key in ("stored", "duplicates")})
    unsure = " Those that were under way may be stored too." if reports.unfinished else ""
    return f"{summary.capitalize()}.{unsure} All of it is safe to send again."
