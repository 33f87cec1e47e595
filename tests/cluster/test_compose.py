"""The Compose files, with no Docker engine: the real mongosh, mongod and mongos, and the product, with their flags."""

import re
import subprocess

import pytest
import yaml
from pymongo import MongoClient
from pymongo.errors import OperationFailure

from epcis_repo.cli.commands.serve import serve
from simulations.harness import COMMAND, Running, clean_environment, server
from tests.operation.commands import Operator
from tests.sensors.asking import ask, sensed
from tests.support.api import Api
from tests.support.compose import Compose
from tests.support.documents import FULL, json_document, sightings
from tests.support.ranges import until_placed
from tests.support.receiver import Receiver
from tests.support.shared import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(400)]
DOCKERFILE = (ROOT / "cluster/Dockerfile").read_text()


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with Compose("compose.yaml", tmp_path_factory.mktemp("compose")) as compose:
        compose.start_mongodb()
        assert "The cluster has 3 shards" in compose.run_setup()
        yield compose


@pytest.fixture(scope="module")
def root(secured):
    with MongoClient(secured.uri("root", secured.variables["MONGO_ROOT_PASSWORD"])) as client:
        yield client


def repository_of(compose):
    return Running(*compose.command("repository"), "--port", 0, environment=compose.environment("repository"))


def test_the_open_file_gives_a_server_at_its_first_start(tmp_path):
    with Compose("compose.open.yaml", tmp_path) as compose:
        compose.start_mongodb()
        compose.run_setup()
        with repository_of(compose) as running:
            assert Api(running).capture(sightings([1]))["stored"] == 1
            assert len(Api(running).call("GET", "/stats").json()["shards"]) == 3


def test_the_file_to_deploy_from_takes_passwords_and_a_key_and_can_be_brought_up_again(secured, root):
    assert (secured.folder / ".env").stat().st_mode & 0o077 == 0
    environment = clean_environment(**secured.environment("first-key"))
    subprocess.run([*COMMAND, *secured.command("first-key")], env=environment, check=True)
    secured.run_setup()
    subprocess.run([*COMMAND, *secured.command("first-key")], env=environment, check=True)
    with repository_of(secured) as running:
        api = Api(running, key=secured.variables["ADMIN_KEY"])
        assert Api(running).get().status_code == 401 and api.capture(sightings(range(1200)))["stored"] == 1200
        until_placed(root.epcis)
        assert [shard["events"] > 0 for shard in api.call("GET", "/stats").json()["shards"]] == [True] * 3
    for port in secured.ports.values():
        with (
            MongoClient("127.0.0.1", port, directConnection=True) as anyone,
            pytest.raises(OperationFailure) as refusal,
        ):
            anyone.admin.command("createUser", "anyone", pwd="anyone", roles=["root"])
        assert refusal.value.code == 13
    assert "asks for a user name and password" in Operator(secured.uri(), "epcis").refused("check")


def user_with(secured, root, name, *roles):
    """With readWrite on the databases of two tenants, and the other roles."""
    databases = [{"role": "readWrite", "db": each} for each in (name, f"{name}--acme")]
    root.admin.command("createUser", name, pwd="password", roles=[*databases, *roles])
    return secured.uri(name, "password")


@pytest.mark.parametrize("roles", [[], ["clusterManager"]])
def test_the_documented_roles_are_enough_for_everything(secured, root, roles, tmp_path):
    name = "managing" if roles else "writing"
    operator = Operator(uri := user_with(secured, root, name, *roles), name)
    keys = [operator.key(tenant, "admin", more=["--tenant", tenant]) for tenant in ("default", "acme")]
    with server(uri, name, "--discovery") as running, Receiver() as receiver:
        for api in (Api(running, key=key) for key in keys):
            for document in (FULL, sightings(range(600)), json_document(sensed(1, 4))):
                api.capture(document)
            assert api.call("POST", "/media", {"Content-Type": "image/png"}, data=b"photo").ok
            assert api.call("POST", "/sensors/rebuild").ok and ask(api, "rollups")
            stats = api.call("GET", "/stats").json()
            assert stats["shards"] and ["clusterManager" in each for each in stats["warnings"]] == (
                [] if roles else [True]
            )
        api.call("POST", "/queries/SimpleEventQuery/subscriptions", json={"dest": receiver.url, "stream": True})
        api.capture(sightings([9000]))
        assert receiver.until(1) == [9000]
        assert "epcis_database_up 1.0" in Api(running, key=keys[0]).call("GET", "/metrics").text
    assert "Traceback" not in running.output and "may not" not in running.output
    status = operator.json("cluster", "status")
    assert len(status["shards"]) == (3 if roles else 1) and bool(status["warnings"]) != bool(roles)
    assert all(shard["members"][0]["role"] == "primary" for shard in status["shards"])
    assert operator.json("export", tmp_path / "backup")["events"] == 2 * 607 + 1
    assert operator.json("check")["acme"]["faults"] == [] and operator.json("prune", "--before", "2020-01-01")
    target = Operator(user_with(secured, root, f"{name}2", *roles), f"{name}2")
    assert target.json("restore", tmp_path / "backup")["events"] == 2 * 607 + 1


def test_a_missing_role_is_named(secured, root):
    uri = user_with(secured, root, "narrow")
    message = Operator(uri, "narrow").refused("keys", "create", "a", "--tenant", "other")
    assert "Grant it the readWrite role on narrow--other" in message and "{" not in message
    assert "Grant it the readWrite role on epcis" in Operator(uri, "epcis").refused("cluster", "status")


@pytest.mark.parametrize("name", ["compose.yaml", "compose.open.yaml"])
def test_the_image_is_given_real_files_and_settings_and_nothing_is_published_beyond_loopback(name):
    services = yaml.safe_load((ROOT / "cluster" / name).read_text())["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert len(ports) == 2 and all(re.match(r"(\$\{\w+:-)?127\.0\.0\.1\b", port) for port in ports)
    copied = [
        name for line in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE) for name in line.split()
    ]
    allowed = (ROOT / "cluster/Dockerfile.dockerignore").read_text().split()
    assert copied and all((ROOT / name).exists() and f"!{name}" in allowed for name in copied)
    variables = {*services["repository"]["environment"], *re.findall(r"EPCIS_\w+", DOCKERFILE)}
    assert variables <= {option.envvar for option in serve.params}
