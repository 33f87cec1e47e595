"""The released commit's commands."""

import asyncio
import subprocess

import pytest

from epcis_repo.localdb import cache
from simulations.harness import Running, clean_environment
from simulations.released import released_program


class Released:
    def __init__(self, folder):
        try:
            self.command, self.environment = released_program(folder)
        except LookupError as absent:
            pytest.skip(str(absent))
        assert self.run("--version").endswith(" 0.1.0\n")

    @property
    def mongod(self):
        """Of the series that it came with."""
        return asyncio.run(cache.fetch("6.0")) / "mongod"

    def start(self, *arguments):
        return Running(*arguments, environment=self.environment, command=self.command)

    def run(self, *arguments):
        environment = clean_environment(**self.environment)
        return subprocess.check_output([*self.command, *map(str, arguments)], env=environment, text=True)
