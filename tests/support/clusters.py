"""Test clusters that a test may change or break."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil
from click.testing import CliRunner
from pymongo import MongoClient
from pymongo.errors import PyMongoError

from epcis_repo.cli.main import main
from epcis_repo.localdb.processes import tied_to_parent
from simulations.harness import Running, free_port
from tests.support.waiting import eventually


def up(directory, *flags, **options):
    return Running("cluster", "up", "--port", 0, "--data-dir", directory, *flags, **options)


def member(directory, name):
    return psutil.Process(int((directory / name / "mongod.pid").read_text()))


def on(directory, *arguments, status=0):
    """Runs a command on a data directory, and returns all that it printed."""
    result = CliRunner().invoke(main, [*map(str, arguments), "--data-dir", str(directory)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.output


class Breakable(NamedTuple):
    """A running cluster of three shards, with one member each."""

    directory: Path
    uri: str
    client: MongoClient

    def database_on_shard1(self, name):
        """A new database, whose ledger outlives the other shards."""
        self.client.admin.command("enableSharding", name, primaryShard="shard1")
        return self.client[name]

    def kill(self, name):
        on(self.directory, "cluster", "stop", name, "--kill")

    def start(self, name):
        on(self.directory, "cluster", "start", name)

    def mend(self):
        for name in ("config", "shard1", "shard2", "shard3", "mongos"):
            self.start(name)
        eventually(self._every_shard_answers, 120, 0.1)

    def _every_shard_answers(self):
        try:
            return self.client.admin.command("listDatabases")
        except PyMongoError:
            return None


@contextmanager
def second_router(cluster, program=None, environment=None):
    """Yields the URI of one more mongos on the cluster that this client is on."""
    status, port = cluster.admin.command("serverStatus"), free_port()
    command = [str(program or psutil.Process(status["pid"]).exe()), "--bind_ip=127.0.0.1", f"--port={port}"]
    command += ["--configdb", status["sharding"]["configsvrConnectionString"], "--nounixsocket"]
    environment = os.environ | (environment or {})
    with subprocess.Popen(tied_to_parent(command), env=environment, stdout=subprocess.DEVNULL) as router:
        try:
            with MongoClient(uri := f"mongodb://127.0.0.1:{port}", serverSelectionTimeoutMS=60_000) as client:
                client.admin.command("ping")
            yield uri
        finally:
            router.kill()


@contextmanager
def with_ledger_on_shard1(directory, database="epcis"):
    """Left to itself, MongoDB takes the shard with the fewest bytes, which may be the one that is to die."""
    with up(directory) as cluster, MongoClient(cluster.url, tz_aware=True) as client:
        client.admin.command("enableSharding", database, primaryShard="shard1")
        yield cluster, client
