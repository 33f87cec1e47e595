"""What can be checked of cluster/ with no Docker engine."""

import re

import yaml

from epcis_repo.cli.commands.serve import serve
from tests.support.shared import ROOT

COMPOSE = yaml.safe_load((ROOT / "cluster/compose.yaml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "cluster/Dockerfile").read_text()


def test_nothing_is_published_beyond_loopback():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(ports) == 2 and all(port.startswith("127.0.0.1:") for port in ports)


def test_the_image_is_given_real_files_and_real_settings():
    copied = [name for line in re.findall(r"^COPY (.*) \S+$", DOCKERFILE, re.MULTILINE) for name in line.split()]
    allowed = (ROOT / "cluster/Dockerfile.dockerignore").read_text().split()
    assert copied and all((ROOT / name).exists() and f"!{name}" in allowed for name in copied)
    variables = {*SERVICES["repository"]["environment"], *re.findall(r"EPCIS_\w+", DOCKERFILE)}
    assert variables <= {option.envvar for option in serve.params}
