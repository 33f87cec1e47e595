"""Finds the mongod and the mongos to run: those that the user has, or else those in the cache."""

import logging
import os
import re
import shutil
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from epcis_repo.localdb.cache import WAYS_OUT, fetch
from epcis_repo.model.errors import SetupError

DEFAULT_SERIES = "8.0"
SUPPORTED_SERIES = ("6.0", "7.0", "8.0", "8.3")
_OLDEST_MAJOR = 6

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Binary:
    """A mongod or a mongos that runs on this machine."""

    path: Path
    version: str

    @property
    def series(self) -> str:
        return self.version.rpartition(".")[0]


async def find_mongod(named: Path | None = None, series: str | None = None) -> Binary:
    """The named one; else the one on PATH, unless another `series` is needed; else the one in the cache."""
    if os.name == "nt":
        raise SetupError("On Windows, start MongoDB yourself and name it with --mongo-uri.")
    if named:
        return named_mongod(named)
    if path := shutil.which("mongod"):
        try:
            binary = probe(Path(path))
            if series in (None, binary.series):
                return binary
        except SetupError as problem:
            log.warning("The mongod on PATH is not used. %s", str(problem).removesuffix(f" {WAYS_OUT}"))
    return probe(await fetch(series or DEFAULT_SERIES) / "mongod")


def named_mongod(named: Path) -> Binary:
    binary = probe(Path(shutil.which(named) or named))
    if binary.path.name == "mongos":
        raise SetupError(f"--mongod takes a mongod, and {binary.path} is a mongos.")
    return binary


async def find_mongos(mongod: Binary) -> Binary:
    """One of that mongod's series: beside it, else on PATH, else in the cache."""
    for path in filter(None, [mongod.path.resolve().with_name("mongos"), shutil.which("mongos")]):
        with suppress(SetupError):
            if (binary := probe(Path(path))).series == mongod.series:
                return binary
    try:
        return probe(await fetch(mongod.series) / "mongos")
    except SetupError as problem:
        cause = str(problem).partition(". ")[0]
        raise SetupError(
            f"A cluster needs a mongos {mongod.series}, beside {mongod.path} or on PATH. {cause}."
        ) from None


def probe(path: Path) -> Binary:
    try:
        run = subprocess.run([path, "--version"], capture_output=True, text=True, errors="replace", timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SetupError(f"{path} does not run: {getattr(error, 'strerror', error)}. {WAYS_OUT}") from None
    version = re.search(r"(?:db|mongos) version v((\d+)\.\d+\.\d+)", run.stdout)
    if version is None:
        raise SetupError(f"{path} does not run here: {_why_not(run)}. {WAYS_OUT}")
    if int(version[2]) < _OLDEST_MAJOR:
        raise SetupError(f"{path} is MongoDB {version[1]}, and {_OLDEST_MAJOR}.0 or later is needed. {WAYS_OUT}")
    return Binary(path.absolute(), version[1])


def _why_not(run: "subprocess.CompletedProcess[str]") -> str:
    if library := re.search(r"shared libraries: (\S+):", run.stderr):
        return f"it needs {library[1]}"
    if run.returncode == -4:  # SIGILL
        return "it needs a processor with AVX, or ARMv8.2-A"
    return run.stderr.strip()[:200] or "it does not report a MongoDB version"
