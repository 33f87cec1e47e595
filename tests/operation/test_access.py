import json
import re
import subprocess
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
import requests
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pymongo import MongoClient

from epcis_repo.model.access import Right
from epcis_repo.server.app import ROUTES
from simulations.harness import COMMAND, Running, clean_environment, server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import sightings
from tests.support.receiver import Receiver
from tests.support.waiting import eventually

PUBLIC = {
    "/",
    "/health",
    "/ready",
    "/openapi.json",
    "/schemas/{name}",
    "/page/{name}",
    "/access",
    "/docs",
    "GET /query",
    "POST /discovery/records",
}


@pytest.fixture(scope="module")
def locked(mongod_uri):
    operator = Operator(mongod_uri, "locked")
    keys = {right: operator.key(right.value, right.value) for right in Right}
    with server(mongod_uri, "locked", "--log-requests", "--log-json", "--discovery") as running:
        yield running, keys, operator
    assert not any(key[-48:] in running.output for key in keys.values())


def serve(*flags):
    return subprocess.run(
        [*COMMAND, "serve", "--port=0", *flags], capture_output=True, text=True, env=clean_environment()
    )


def test_every_route_checks_its_right(locked):
    running, keys, operator = locked
    bounded = operator.key("walker", "subscribe", more=["--bound", "EQ_bizStep=shipping"])
    enough = {
        "capture": "capture admin",
        "query": "query subscribe admin",
        "subscribe": "subscribe admin",
        "admin": "admin",
    }
    for route in ROUTES:
        path, name = re.sub(r"{\w+}", "a:b", route.path), route.path.removeprefix("/epcis-repository")

        def answer(key, route=route, path=path):
            reply = Api(running, key=key).call(route.method, path)
            return 403 if reply.status_code == 500 and "SecurityException" in reply.text else reply.status_code

        if PUBLIC & {name, f"{route.method} {name}"}:
            assert answer(None) not in (401, 403), route
            continue
        assert (
            answer(None) == answer(keys[Right.ADMIN][:-1] + "x") == answer(keys[Right.ADMIN][:-48] + "0" * 48) == 401
        ), route
        assert route.method != "GET" or Api(running).call("HEAD", path).status_code == 401
        for right, key in keys.items():
            assert (answer(key) not in (401, 403)) == (right.value in enough[route.right.value].split()), (route, right)
        assert (answer(bounded) != 403) == route.keeps_bound, route


def test_a_key_works_as_basic_and_is_stored_only_as_a_hash(locked, mongod_uri):
    running, keys, operator = locked
    key, api = keys[Right.QUERY], Api(running)
    assert all(api.call("GET", "/events", auth=auth).ok for auth in (("reader", key), (key, "")))
    refusal = api.call("POST", "/query", {"Authorization": "Basic !"})
    assert refusal.status_code == 401 and "Basic realm" in refusal.headers["WWW-Authenticate"]
    assert "SecurityException" in refusal.text
    with MongoClient(mongod_uri) as client:
        assert key[-48:] not in str(list(client.locked.keys.find())) + operator.run("keys", "list").output
    assert (
        key[-48:] not in Api(running, key=key).call("GET", f"/{key}").text + Api(running, key=key).get(**{key: 1}).text
    )


def test_the_log_is_json_and_names_each_request(locked):
    running, keys, _ = locked
    reply = Api(running, key=keys[Right.QUERY]).call("GET", "/epcs/a%0Ab/trace", {"X-Request-ID": "from-the-proxy"})
    assert reply.headers["X-Request-ID"] == "from-the-proxy"
    [entry] = [json.loads(line) for line in running.output.splitlines() if "from-the-proxy" in line]
    assert (entry["status"], entry["path"], entry["key"]) == (400, "/epcs/a%0Ab/trace", keys[Right.QUERY].split("_")[1])
    assert re.fullmatch("[0-9a-f]{16}", Api(running).get({"X-Request-ID": "a b"}).headers["X-Request-ID"])


def test_tenants_are_apart_and_old_data_is_the_default_tenants(mongo_uri, database):
    operator = Operator(mongo_uri, database.name)
    with server(mongo_uri, database.name) as running, Receiver() as receiver:
        Api(running).capture(sightings([1]))
        home = Api(running, key=operator.key("home", "admin"))
        assert Api(running).get().status_code == 401
        guest = Api(running, key=operator.key("guest", "admin", more=["--tenant", "acme"]))
        guest.call("POST", "/queries/SimpleEventQuery/subscriptions", json={"dest": receiver.url, "stream": True})
        home.capture(sightings([2]))
        assert guest.capture(sightings([1, 3]))["stored"] == 2
        assert (home.serials(), guest.serials(), receiver.until(2)) == ([1, 2], [1, 3], [1, 3])
        assert home.call("GET", "/queries/SimpleEventQuery/subscriptions").json() == []
        token = home.get(perPage=1).links["next"]["url"].partition("nextPageToken=")[2]
        assert guest.get(nextPageToken=token).status_code == 400
        file = home.call("POST", "/media", {"Content-Type": "image/png"}, data=b"ours").json()["sha256"]
        assert guest.call("GET", f"/media/{file}").status_code == 404
        assert guest.call("GET", "/metrics").status_code == 403
        assert database.client[f"{database.name}--acme"].events.count_documents({}) == 2
        for name in ("home", "guest"):
            operator.run("keys", "revoke", name)
        assert {each.get().status_code for each in (home, guest, Api(running))} == {401}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tenant", "../Admin"], "small letters"),
        (["--bound", "EQ_bizStep="], "must narrow"),
        (["--bound", "orderBy=eventTime"], "must narrow"),
        (["--bound", "EQ_bizstop=a"], "EQ_bizStep"),
        (["--bound", "EQ_bizStep=a", "--right", "capture"], "second key"),
        ([], "already"),
    ],
)
def test_a_key_that_would_not_do_as_meant_is_refused(locked, flags, cause):
    assert cause in locked[2].refused("keys", "create", "query", *flags)


@pytest.mark.slow
def test_with_no_keys_it_is_not_exposed_unless_told(mongod_uri):
    refused = serve("--mongo-uri", mongod_uri, "--database", "exposed", "--public-url", "https://epcis.example.com")
    assert refused.returncode == 1 and "--open" in refused.stderr and "keys create" in refused.stderr


def test_an_open_server_refuses_other_sites(api):
    upgrade = {"Upgrade": "websocket", "Connection": "upgrade"}
    for foreign in ({"Origin": "https://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        assert api.post(sightings([1]), foreign).status_code == 403
        assert api.call("GET", "/queries/SimpleEventQuery/events", foreign | upgrade).status_code == 403
    for host in ("other.example", "localhost.other.example:8080", "192.0.2.1"):
        assert api.get({"Host": host}).status_code == api.post(sightings([1]), {"Host": host}).status_code == 403
    assert api.serials() == []
    assert api.post(sightings([1]), {"Origin": api.url}).ok and api.get({"Host": "[::1]:80"}).ok


@pytest.mark.slow
def test_keys_reach_a_servers_own_mongod_and_tls_is_two_flags(tmp_path):
    key, name = Ed25519PrivateKey.generate(), x509.Name.from_rfc4514_string("CN=test")
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, datetime(2020, 1, 1, tzinfo=UTC), datetime.now(UTC) + timedelta(1)
    )
    certificate = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    pem, cert_file, key_file = serialization.Encoding.PEM, tmp_path / "cert.pem", tmp_path / "key.pem"
    cert_file.write_bytes(certificate.sign(key, None).public_bytes(pem))
    key_file.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    assert "not a PEM certificate" in serve("--tls-cert", key_file, "--tls-key", cert_file).stderr

    def made(name):
        command = [*COMMAND, "keys", "create", name, "--right=admin", "--data-dir", tmp_path / "data"]
        return subprocess.check_output(command, text=True, env=clean_environment()).strip()

    before = made("before")
    with Running(
        "serve", "--port=0", "--data-dir", tmp_path / "data", "--tls-cert", cert_file, "--tls-key", key_file
    ) as running:
        Api(running, key=before).call("POST", "/capture", data=sightings([1, 2]), verify=cert_file)
        reply = Api(running, key=made("during")).call("GET", "/events?perPage=1", verify=cert_file)
        assert reply.links["next"]["url"].startswith("https://127.0.0.1")
        with pytest.raises(requests.ConnectionError):
            requests.get(running.url.replace("https", "http"), timeout=30)


@pytest.mark.parametrize(
    "password", ["hunter2", "hunter2/x", "x?hunter2", "x@hunter2", "x:hunter2", "hunter2%", "1/hunter2"]
)
def test_no_database_password_reaches_an_error(password):
    uri = f"mongodb://user:{password}@127.0.0.1:1/?serverSelectionTimeoutMS=50"
    output = Operator(uri, "epcis").refused("check")
    assert "MongoDB" in output and "hunter2" not in output


def test_metrics_count_requests_and_show_lags(mongod_uri):
    with server(mongod_uri, "measured", "--no-rollups") as running, Receiver(lambda body: 500) as receiver:
        api = Api(running)
        api.call("POST", "/queries/SimpleEventQuery/subscriptions", json={"dest": receiver.url, "stream": True})

        def metrics():
            lines = (line.rpartition(" ") for line in api.call("GET", "/metrics").text.splitlines() if line[0] != "#")
            return {name: float(value) for name, _, value in lines}

        lags = [f'epcis_{name}_lag_seconds{{tenant="default"}}' for name in ("rollup", "subscription")]
        assert [metrics()[name] for name in lags] == [0, 0]
        for numbers in ([1, 2], [2, 3]):
            api.capture(sightings(numbers))
        api.call("GET", "/made/up")
        eventually(lambda: all(metrics()[name] > 0 for name in lags))
        found = metrics()
    assert found['epcis_captured_events_total{outcome="stored",tenant="default"}'] == 3
    assert found['epcis_requests_total{method="POST",route="/capture",status="200"}'] == 2
    assert found['epcis_request_seconds_count{method="POST",route="/capture"}'] == 2
    assert 'epcis_watermark_age_seconds{tenant="default"}' in found and "made" not in str(found)


@pytest.mark.slow
def test_a_key_from_a_file_is_stored_once_and_stays_revoked(locked):
    running, _, operator = locked
    secret, create = f"epcis_{'a' * 12}_{'b' * 48}", ("keys", "create", "given", "--from-file", "-")
    for _ in range(2):
        assert operator.run(*create, input=f"{secret}\n").output == f"The key given ({'a' * 12}) is stored.\n"
    assert Api(running, key=secret).get().ok
    assert "exists already" in operator.run(*create, "--right=admin", input=secret).output
    assert all("must be epcis_" in operator.run(*create, input=weak).output for weak in ("password", ""))
    operator.run("keys", "revoke", "given")
    assert "is revoked" in operator.run(*create, input=secret).output
    assert Api(running, key=secret).get().status_code == 401


@pytest.mark.parametrize(
    ("method", "path", "status"), [("OPTIONS", "/events", 204), ("GET", "/nowhere", 404), ("PUT", "/events", 405)]
)
def test_another_sites_name_is_refused_also_where_no_handler_runs(api, method, path, status):
    assert api.call(method, path, {"Host": "other.example"}).status_code == 403
    assert api.call(method, path).status_code == status


def test_a_key_can_ask_what_it_may_do(locked):
    running, keys, operator = locked
    bounded = operator.key("asker", "query", more=["--bound", "EQ_bizStep=shipping"])
    answers = [
        Api(running, key=key).call("GET", "/access").json() for key in (None, "x", keys[Right.SUBSCRIBE], bounded)
    ]
    assert answers == [
        {"key": None, "rights": [], "bounded": False},
        {"key": None, "rights": [], "bounded": False},
        {"key": "subscribe", "rights": ["query", "subscribe"], "bounded": False},
        {"key": "asker", "rights": ["query"], "bounded": True},
    ]
