"""epcis-repo capture"""

import asyncio
from collections.abc import AsyncIterator
from typing import IO

import click

from epcis_repo.cli.client import RefusedError, Server, open_client
from epcis_repo.cli.display import counted
from epcis_repo.cli.file_reports import Report, report_on
from epcis_repo.cli.options import files_argument, json_option, server_options


@click.command()
@files_argument
@server_options
@click.option("--repair", is_flag=True, help="Have common vendor mistakes repaired.")
@json_option
def capture(files: tuple[str, ...], server: Server, repair: bool, as_json: bool) -> None:
    """Send EPCIS documents to a repository. A FILE may be gzipped, or - for standard input."""
    report_on(files, lambda stream: asyncio.run(_send(stream, server, repair)), _summary, as_json=as_json)


async def _send(stream: IO[bytes], server: Server, repair: bool) -> Report:
    async def chunks() -> AsyncIterator[bytes]:
        while chunk := stream.read(2**18):
            yield chunk

    async with open_client(server) as client:
        try:
            return await client.capture(chunks(), repair=repair)
        except RefusedError as refusal:
            details: Report = {key: refusal.problem[key] for key in ("faults", "repairable") if key in refusal.problem}
            return {"error": str(refusal), **details}


def _summary(report: Report) -> str:
    repeats = f", and had {report['duplicates']:,} already" if report["duplicates"] else ""
    elements = f"; and {counted(report['masterData'], 'element')} of master data" if "masterData" in report else ""
    return f"stored {counted(report['stored'], 'event')}{repeats}{elements}"
