"""Downloads one MongoDB series with py-rattler.

It is a process of its own so that it can be stopped at any moment, and so that a server does not keep rattler's threads
and memory.
"""

import asyncio
import os
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

PREFIX = "prefix"  # the folder in SCRATCH that gets the programs


class DownloadPlan(NamedTuple):
    """What is about to be downloaded."""

    version: str
    licence: str
    download_bytes: int
    libraries: int


class Failure(NamedTuple):
    """Why the download has ended early."""

    cause: str
    has_no_build: bool


def folder_name(version: str) -> str:
    return f"mongodb-{version}"


async def _download(report: Callable[[DownloadPlan | int], None], channel: str, series: str, scratch: Path) -> None:
    import rattler
    from rattler.install import InstallerReporter

    class Reporter(InstallerReporter):
        def __init__(self) -> None:
            self._received: dict[int, int] = {}

        def on_populate_cache_start(self, operation: int, package_name: str) -> int:
            return operation

        def on_download_start(self, cache_entry: int) -> int:
            return cache_entry

        def on_download_progress(self, download_idx: int, progress: int, total: int | None) -> None:
            self._received[download_idx] = progress
            report(sum(list(self._received.values())))

    client = rattler.Client.default_client()
    records = await rattler.solve(
        [channel],
        [f"mongodb {series}.*"],
        gateway=rattler.Gateway(cache_dir=scratch / "index", client=client),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    mongodb = next(record for record in records if record.name.normalized == "mongodb")
    version, size = str(mongodb.version), sum(record.size or 0 for record in records)
    report(DownloadPlan(version, mongodb.license or "not stated", size, len(records) - 1))
    await rattler.install(
        records,
        scratch / PREFIX,
        cache_dir=scratch / "packages",
        alternative_target_prefix=scratch.parent / folder_name(version),
        client=client,
        reporter=Reporter(),  # type: ignore[abstract]  # the other callbacks do nothing, by design
    )


def run(parent: Connection, channel: str, series: str, scratch: Path) -> None:
    """It sends a plan, then the numbers of bytes that have come, and then None. A failure ends that sooner."""
    try:
        asyncio.run(_download(parent.send, channel, series, scratch))
        parent.send(None)
    except Exception as error:  # rattler's errors share no class of their own
        cause = " ".join(str(error).rpartition("Caused by:")[2].split())[:400].rstrip(".")
        parent.send(Failure(cause, type(error).__name__ in ("SolverError", "ModuleNotFoundError")))
    os._exit(0)  # rattler's threads may still call into Python, which a normal exit would crash on
