"""A release's commands."""

import asyncio
import subprocess

import pytest

from epcis_repo.localdb import cache
from simulations.harness import Running, clean_environment
from simulations.released import released_program

_SERIES = {"0.1.0": "6.0", "0.2.0": "8.0"}


class Released:
    def __init__(self, version, folder):
        self.version = version
        try:
            self.command, self.environment = released_program(version, folder)
        except LookupError as absent:
            pytest.skip(str(absent))
        assert self.run("--version").endswith(f" {version}\n")

    @property
    def mongod(self):
        """Of the series that it came with."""
        return asyncio.run(cache.fetch(_SERIES[self.version])) / "mongod"

    def start(self, *arguments):
        return Running(*arguments, environment=self.environment, command=self.command)

    def run(self, *arguments):
        environment = clean_environment(**self.environment)
        return subprocess.check_output([*self.command, *map(str, arguments)], env=environment, text=True)
