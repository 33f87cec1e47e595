"""The scenario of Li, Zhu and Chen's paper: product a goes into package c, onto pallet p, into truck t, and back."""

import json
import signal
from contextlib import ExitStack

import msgspec
import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.discovery.publisher import Signer
from epcis_repo.store.schema import DISCOVERY, PUBLISHERS
from simulations.harness import free_port, server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import json_document, read
from tests.support.receiver import Receiver
from tests.support.waiting import eventually
from tests.tracing.stories import moved, outline, seen, tell, urn, withdrawn

SECRET = {"bizStep": "urn:secret:step", "v:price": "secret"}
CHAIN = {
    "maker": [seen(1, "a", "ADD", **SECRET), moved(2, "ADD", "c", "a"), moved(3, "ADD", "p", "c"), seen(4, "p")],
    "carrier": [seen(0, "t"), moved(5, "ADD", "t", "p"), seen(6, "t"), moved(7, "DELETE", "t"), seen(8, "t")],
    "distributor": [
        seen(9, "p"),
        moved(10, "DELETE", "p", "c"),
        seen(11, "p"),
        seen(12, "c"),
        seen(13, "c"),
        withdrawn(seen(13, "c")),
    ],
    "retailer": [moved(14, "DELETE", "c", "a"), seen(15, "c"), seen(16, "a", "DELETE")],
}
WHOLE = "1 2 3c 4cp 5cp 6cpt 7cpt 9cp 10c 12c 14 16"


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout.strip()


def discovered(service):
    return outline(service.call("GET", f"/discovery/epcs/{urn('a')}").json()["steps"])


@pytest.fixture(scope="module")
def _service(mongo_uri, mongo):
    name = f"discovery{int(mongo.is_mongos)}"  # the publishers' databases, all on one mongod, are named after it
    with server(mongo_uri, name, "--discovery") as running:
        yield Api(running, mongo[name])


@pytest.fixture
def service(_service):
    """A Discovery Service with no publishers and no records."""
    for name in (DISCOVERY, PUBLISHERS):
        _service.database[name].delete_many({})
    return _service


@pytest.mark.slow
def test_four_repositories_and_one_discovery_service(service, mongod_uri, tmp_path):
    with ExitStack() as stack:
        keys = {name: run("discovery", "keygen", tmp_path / name) for name in CHAIN}
        flags = {
            name: ("--publish-to", service.url, "--publish-key", tmp_path / name, "--workers", 1) for name in CHAIN
        }
        running = {
            name: stack.enter_context(server(mongod_uri, service.database.name + name, *flags[name], wait=False))
            for name in CHAIN
        }
        for name, events in CHAIN.items():
            run("discovery", "register", keys[name], running[name].wait_until_ready().url, "--url", service.url)
            tell(Api(running[name]), *events)
        eventually(lambda: discovered(service) == WHOLE)
        assert "secret" not in str(list(service.database.discovery.find()))
        if service.database.client.is_mongos:
            assert service.database.client.config.collections.find_one(service.database.discovery.full_name)["key"] == {
                "object": "hashed"
            }

        trace = json.loads(run("trace", urn("a"), "--discovery", service.url, "--json"))
        assert outline(trace["steps"]) == WHOLE and trace["repositories"] == [each.url for each in running.values()]
        assert trace["steps"][0]["event"]["v:price"] == "secret" and trace["warnings"] == []

        running["carrier"].stop()
        steps = json.loads(run("trace", urn("a"), "--discovery", service.url, "--json"))["steps"]
        assert outline(steps) == WHOLE and outline([step for step in steps if "gap" in step]) == "5cp 6cpt 7cpt"
        assert run("trace", urn("a"), "--discovery", service.url).count("(gap)") == 3

        run("discovery", "revoke", keys["retailer"], "--url", service.url)
        assert discovered(service) == WHOLE.removesuffix(" 14 16") and "yes" in run(
            "discovery", "publishers", "--url", service.url
        )


def test_a_record_that_is_altered_or_unknown_is_refused_and_a_key_goes_only_where_it_belongs(service, tmp_path):
    signers = [Signer.create(tmp_path / name) for name in "ab"]
    batches = [msgspec.to_builtins(list(s.signed(read(json_document(seen(n, "a")))[0]))) for n, s in enumerate(signers)]

    def post(batch):
        return service.call("POST", "/discovery/records", json=batch).status_code

    with Receiver() as first, Receiver() as second:
        run("discovery", "register", signers[0].public_key, first.url, "--url", service.url)
        altered = [batches[0][0] | {"notice": batches[0][0]["notice"].replace("OBSERVE", "DELETE")}]
        assert [post(altered), post(batches[0] + batches[1]), post([{"notice": "{}", "signature": ""}])] == [
            403,
            403,
            400,
        ]
        assert discovered(service) == ""
        run("discovery", "register", signers[1].public_key, second.url, "--url", service.url)
        assert [post(batches[0]), post(batches[0] + batches[1])] == [204, 204] and discovered(service) == "0 1"
        run("trace", urn("a"), "--discovery", service.url, "--key", "mine", "--key-for", f"{first.url}/=for-first")
        assert [each.first().headers.get("Authorization") for each in (first, second)] == ["Bearer for-first", None]


@pytest.mark.parametrize(("length", "status"), [(8192, 204), (8193, 413)])
def test_a_notice_with_a_name_over_the_limit_is_refused(service, tmp_path, length, status):
    signer = Signer.create(tmp_path / "key")
    run("discovery", "register", signer.public_key, "https://example.com", "--url", service.url)
    events = read(json_document(seen(1, "a") | {"epcList": ["urn:x:".ljust(length, "x")]}))[0]
    reply = service.call("POST", "/discovery/records", json=msgspec.to_builtins(list(signer.signed(events))))
    assert reply.status_code == status
    assert ("8,193 characters" in reply.text) == (status == 413)


@pytest.mark.slow
def test_an_event_whose_notice_is_too_large_is_set_aside_and_those_after_it_are_published(mongod_uri, tmp_path):
    run("discovery", "keygen", tmp_path / "key")
    with (
        Receiver(lambda body: 413 if urn("c").encode() in body else 204, "application/problem+json") as receiver,
        server(mongod_uri, "refusedNotice", "--publish-to", receiver.url, "--publish-key", tmp_path / "key") as running,
    ):
        tell(Api(running), seen(1, "a"), seen(2, "c"), seen(3, "p"))
        eventually(lambda: any(urn("p").encode() in each.body for each in receiver.deliveries if each.status == 204))
    [note] = Operator(mongod_uri, "refusedNotice").json("check")["default"]["setAside"]
    assert "it answered 413" in note


@pytest.mark.slow
def test_a_notice_that_only_a_proxy_refuses_is_sent_once_its_limit_is_raised(mongod_uri, tmp_path):
    run("discovery", "keygen", tmp_path / "key")
    with (
        Receiver(lambda _: 413) as proxy,
        server(mongod_uri, "lowProxy", "--publish-to", proxy.url, "--publish-key", tmp_path / "key") as running,
    ):
        tell(Api(running), seen(1, "a"))
        eventually(lambda: "did not take the notices: it answered 413" in running.output)
        proxy.answer = lambda _: 204
        eventually(lambda: any(urn("a").encode() in each.body for each in proxy.deliveries if each.status == 204))


@pytest.mark.slow
def test_publishing_outlasts_an_outage_and_a_restart_and_doubles_nothing(mongod_uri, tmp_path, constants):
    constants({"store.coordination.leases.LEASE_SECONDS": 2, "jobs._LONGEST_PAUSE_SECONDS": 1})
    port, key = free_port(), run("discovery", "keygen", tmp_path / "key")
    flags = "--publish-to", f"http://127.0.0.1:{port}", "--publish-key", tmp_path / "key"
    with server(mongod_uri, "publisher", *flags) as first:
        tell(Api(first), seen(1, "a"))
        eventually(lambda: "will be tried again" in first.output)
        first.stop(signal.SIGKILL)
    with (
        server(mongod_uri, "index", "--discovery", "--port", port) as index,
        server(mongod_uri, "publisher", *flags) as second,
    ):
        run("discovery", "register", key, second.url, "--url", index.url)
        tell(Api(second), seen(2, "a"))
        eventually(lambda: discovered(Api(index)) == "1 2")


@pytest.mark.slow
def test_a_public_key_that_looks_like_flags_is_registered_and_revoked(service):
    key = "-h" + "A" * 41
    assert run("discovery", "register", key, "https://example.com", "--url", service.url).startswith("Registered")
    assert run("discovery", "revoke", key, "--url", service.url) == "Revoked."


def test_a_declaration_withdraws_what_it_repeats_or_else_its_publishers_event_with_its_id(service, tmp_path):
    def numbered(time, number):
        return seen(time, "a", eventID=f"urn:x:{number}")

    corrected = [numbered(1, 1), withdrawn(numbered(1, 1)), numbered(2, 1)]
    published = {"ours": [*corrected, numbered(3, 2), withdrawn(numbered(4, 2))], "theirs": [numbered(5, 2)]}
    for name, events in published.items():
        signer = Signer.create(tmp_path / name)
        with Receiver() as repository:
            run("discovery", "register", signer.public_key, repository.url, "--url", service.url)
        batch = msgspec.to_builtins(list(signer.signed(read(json_document(*events))[0])))
        assert service.call("POST", "/discovery/records", json=batch).ok
    assert discovered(service) == "2 5"
