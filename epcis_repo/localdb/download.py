"""Downloads one MongoDB series with py-rattler. Run as: python -m epcis_repo.localdb.download CHANNEL SERIES SCRATCH

It prints a `Plan`, and then the number of bytes that have come, as lines of JSON; or a `Failure`. It is a process of
its own so that it can be stopped at any moment, and so that a server does not keep rattler's threads and memory.
"""

import asyncio
import os
import sys
from pathlib import Path

import msgspec

PREFIX = "prefix"  # the folder in SCRATCH that gets the programs


class DownloadPlan(msgspec.Struct, tag=True):
    """What is about to be downloaded."""

    version: str
    licence: str
    download_bytes: int
    libraries: int


class Failure(msgspec.Struct, tag=True):
    """Why the download has ended early."""

    cause: str
    has_no_build: bool


def folder_name(version: str) -> str:
    return f"mongodb-{version}"


def _report(message: DownloadPlan | Failure | int) -> None:
    os.write(sys.stdout.fileno(), msgspec.json.encode(message) + b"\n")


async def _download(channel: str, series: str, scratch: Path) -> None:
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
            _report(sum(list(self._received.values())))

    client = rattler.Client.default_client()
    records = await rattler.solve(
        [channel],
        [f"mongodb {series}.*"],
        gateway=rattler.Gateway(cache_dir=scratch / "index", client=client),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    mongodb = next(record for record in records if record.name.normalized == "mongodb")
    version, size = str(mongodb.version), sum(record.size or 0 for record in records)
    _report(DownloadPlan(version, mongodb.license or "not stated", size, len(records) - 1))
    await rattler.install(
        records,
        scratch / PREFIX,
        cache_dir=scratch / "packages",
        alternative_target_prefix=scratch.parent / folder_name(version),
        client=client,
        reporter=Reporter(),  # type: ignore[abstract]  # the other callbacks do nothing, by design
    )


def main(channel: str, series: str, scratch: str) -> int:
    try:
        asyncio.run(_download(channel, series, Path(scratch)))
    except Exception as error:  # rattler's errors share no class of their own
        innermost = " ".join(str(error).rpartition("Caused by:")[2].split())
        _report(Failure(innermost[:400].rstrip("."), type(error).__name__ in ("SolverError", "ModuleNotFoundError")))
        return 1
    return 0


if __name__ == "__main__":
    os._exit(main(*sys.argv[1:]))  # rattler's threads may still call into Python, which a normal exit would crash on
