"""Runs a Compose file's MongoDB services as plain processes, with its flags, and on loopback ports of their own."""

import asyncio
import os
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from string import Template

import pytest
import yaml

from epcis_repo.localdb.binaries import find_mongod, find_mongos
from epcis_repo.localdb.ports import free_port, is_free
from epcis_repo.localdb.processes import tied_to_parent
from tests.support.shared import ROOT
from tests.support.waiting import eventually

MONGOSH = ROOT / "tests/clients/node_modules/.bin/mongosh"


class Compose(ExitStack):
    def __init__(self, name, folder):
        super().__init__()
        if not MONGOSH.exists():
            pytest.skip("mongosh is absent; .ci/run installs it")
        self.folder, self.ports, self.processes = folder, {}, {}
        subprocess.run(["sh", shutil.copy(ROOT / "cluster/make-secrets.sh", folder)], check=True, capture_output=True)
        self.variables = dict(line.split("=") for line in (folder / ".env").read_text().split())
        self.file = yaml.safe_load((ROOT / "cluster" / name).read_text())
        self.services = self.file["services"]
        for secret, source in self.file.get("secrets", {}).items():
            (folder / secret).write_text(self.variables[source["environment"]])
            (folder / secret).chmod(0o400)
        for service in ("config", "shard1", "shard2", "shard3", "mongos"):
            self.ports[service] = free_port(self.ports.values())

    def here(self, text):
        """With the variables filled in, and with this machine's addresses and paths in place of the containers'."""
        text = re.sub(r"\$\{\w+:-(.*?)}", r"\1", re.sub(r":\?.*?}", "}", text))
        text = re.sub(r"(\w+):27017", lambda host: f"127.0.0.1:{self.ports[host[1]]}", text)
        return Template(text).substitute(self.variables).replace("/run/secrets", str(self.folder))

    def command(self, service):
        secrets = [
            each if isinstance(each, str) else each["source"] for each in self.services[service].get("secrets", ())
        ]
        assert set(re.findall(r"/run/secrets/([\w-]+)", str(self.services[service]))) <= set(secrets)
        return shlex.split(self.here(self.services[service].get("command", "serve")))

    def environment(self, service):
        return {name: self.here(value) for name, value in self.services[service]["environment"].items()}

    def start_mongodb(self):
        """All at once, as Compose does; and the setup's conditions are then met."""
        mongod = asyncio.run(find_mongod())
        programs = {"mongod": mongod.path, "mongos": asyncio.run(find_mongos(mongod)).path}
        for service, port in self.ports.items():
            program, *flags = self.command(service)
            (data := self.folder / service).mkdir()
            if program == "mongod" and "--dbpath" not in flags:
                flags += ["--dbpath", "/data/db"]  # which is its default
            instead = {"27017": str(port), "--bind_ip_all": "--bind_ip=127.0.0.1", "/data/db": str(data)}
            command = [str(programs[program]), "--nounixsocket", *(instead.get(flag, flag) for flag in flags)]
            with (self.folder / f"{service}.log").open("w") as log:
                self.processes[service] = self.enter_context(subprocess.Popen(tied_to_parent(command), stdout=log))
            self.callback(self.processes[service].kill)
        for service in self.services["setup"]["depends_on"]:
            eventually(lambda port=self.ports[service]: not is_free(port))

    def run_setup(self):
        program, *flags = self.command("setup")
        assert program == "mongosh" and self.services["setup"]["volumes"] == [f"./setup.js:{flags[-1]}:ro"]
        settings = self.folder / ".mongodb/mongosh/config"
        settings.parent.mkdir(parents=True, exist_ok=True)
        settings.write_text('{"enableTelemetry": false, "updateURL": "", "snippetIndexSourceURLs": ""}')
        environment = {"PATH": os.environ["PATH"], "HOME": str(self.folder), **self.environment("setup")}
        command = [MONGOSH, *flags[:-1], ROOT / "cluster/setup.js"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def uri(self, user=None, password=None):
        return f"mongodb://{f'{user}:{password}@' if user else ''}127.0.0.1:{self.ports['mongos']}"
