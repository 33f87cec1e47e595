import gzip
import os
import resource
import select
import socket
import subprocess
from contextlib import ExitStack, suppress

import psutil
import pytest

from simulations.harness import Running, server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import document, epc, json_document, observation, sighting, sightings
from tests.support.soap import poll, strings
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def tight(mongod_uri):
    flags = ["--max-document-events=5000", "--max-captures=2", "--max-requests=4", "--client-timeout=3", "--workers=1"]
    with server(mongod_uri, "tight", *flags) as running:
        Api(running).capture(sightings(range(1000)))
        for process in running.family() if hasattr(psutil.Process, "rlimit") else ():
            process.rlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        yield Api(running)
    assert "Traceback" not in running.output and "died" not in running.output


def begun(api, text):
    connection = socket.create_connection(("127.0.0.1", int(api.url.rpartition(":")[2])), timeout=60)
    connection.sendall(text.encode())
    return connection


def upload(size):
    return f"POST /capture HTTP/1.1\r\nHost: localhost\r\nContent-Length: {size}\r\n\r\n<"


def bomb(start, filler):
    return gzip.compress(start) + gzip.compress(filler * (2**24 // len(filler))) * 200


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (lambda: document(sighting(rest="<v:a/>" * 40_000)).replace("vendor.example", "a" * 40_000), 413, "namespaces"),
        (
            lambda: json_document(observation(**{"v:a": [1] * 10**5})).replace("vendor.example", "a" * 10**5),
            413,
            "namespaces",
        ),
        (lambda: sightings(range(5001)), 413, "--max-document-events"),
        (lambda: bomb(b"{", b" "), 413, "--max-document-mib"),
        (
            lambda: bomb(document().partition("</EventList>")[0].encode() + b"<ObjectEvent>", b"<v:a>0123456789</v:a>"),
            413,
            "one event",
        ),
        (lambda: document(sighting(rest="<v:a>" * 100_000 + "</v:a>" * 100_000)), 400, "nested"),
        (
            lambda: json_document(observation(**{"v:a": "HERE"})).replace('"HERE"', "[" * 10**5 + "]" * 10**5),
            400,
            "nested",
        ),
        (lambda: json_document(observation(epcList=list(map(epc, range(300_000))))), 413, "split its lists"),
    ],
)
@pytest.mark.slow
def test_a_document_over_a_limit_is_refused_under_a_cap_on_memory(tight, body, status, cause):
    reply = tight.post(body())
    assert reply.status_code == status and cause in reply.text, reply.text
    assert len(tight.events()) == 1000


def test_a_query_with_too_many_values_is_refused(tight):
    assert "20,000 values" in poll(tight, MATCH_epc=strings(*map(epc, range(20_001)))).text
    assert tight.call("POST", "/queries", data=b" " * 2**24).status_code == 413


@pytest.mark.parametrize(("size", "count", "limit"), [(10**6, 2, "--max-captures"), (100, 4, "--max-requests")])
def test_overload_is_a_503_that_passes(tight, size, count, limit):
    with ExitStack() as stack:
        for _ in range(count):
            stack.enter_context(begun(tight, upload(size)))
        [reply] = eventually(lambda: [each for each in [tight.post(sightings(range(200)))] if not each.ok])
        assert reply.status_code == 503 and reply.headers["Retry-After"] and limit in reply.text
        assert tight.call("GET", "/health").ok
    eventually(lambda: tight.post(sightings(range(200))).ok)


@pytest.mark.parametrize(
    ("start", "answer"),
    [
        ("GET /events HTTP/1.1\r\nA: ", b""),
        (upload(10**4), b"408"),
        (upload(10**4).replace("capture", "queries"), b"408"),
    ],
)
@pytest.mark.slow
def test_a_client_that_trickles_is_dropped(tight, start, answer):
    with begun(tight, start) as connection:
        connection.settimeout(0.5)

        def outcome():
            with suppress(TimeoutError):
                try:
                    connection.sendall(b"a")
                    return [connection.recv(100)[9:12]]
                except ConnectionError:
                    return [b""]

        assert eventually(outcome) == [answer]


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux drops such a client")
@pytest.mark.slow
def test_a_client_that_reads_nothing_is_dropped(tight):
    with begun(tight, "GET /events?perPage=1000 HTTP/1.1\r\nHost: localhost\r\n\r\n" * 30) as connection:
        connection.recv(1)
        server_process, port = tight.running.family()[0], connection.getsockname()[1]
        eventually(lambda: not any(each.raddr[1:] == (port,) for each in server_process.net_connections()), pause=0.2)


@pytest.mark.slow
def test_each_key_has_its_own_rate(mongod_uri):
    operator = Operator(mongod_uri, "rated")
    keys = operator.key("slow", more=["--rate", 1]), operator.key("other")
    with server(mongod_uri, "rated") as running:
        slow, other = (Api(running, key=key) for key in keys)
        assert all(slow.get().ok for _ in range(5))
        [refusal] = eventually(lambda: [each for each in [slow.get()] if not each.ok])
        assert (refusal.status_code, refusal.headers["Retry-After"]) == (429, "1") and other.get().ok
        eventually(lambda: slow.get().ok)


@pytest.mark.slow
def test_one_key_cannot_take_all_the_room(mongod_uri):
    operator = Operator(mongod_uri, "crowded")
    greedy, other = operator.key("greedy"), operator.key("other")
    with server(mongod_uri, "crowded", "--max-queries=2", "--max-requests=6") as running, ExitStack() as stack:
        call = upload(100).replace("capture", "query").replace("Host:", f"Authorization: Bearer {greedy}\r\nHost:")
        connections = [stack.enter_context(begun(Api(running), call)) for _ in range(4)]
        [refused], _, _ = select.select(connections, [], [], 60)
        assert refused.recv(12).endswith(b"429") and Api(running, key=other).get().ok


@pytest.mark.slow
def test_with_too_little_room_it_answers_queries_and_stores_nothing(mongo_uri, database):
    with server(mongo_uri, database.name, "--min-free-mib", 10**12) as running:
        eventually(lambda: "nearly full" in running.output)
        assert Api(running).post(sightings([1])).status_code == 507 and Api(running).serials() == []


@pytest.fixture
def small_disk(tmp_path):
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=900m", "tmpfs", tmp_path]).returncode:
        pytest.skip("mounting a small disk needs root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


@pytest.mark.parametrize("reserve", [256, 0])
@pytest.mark.slow
def test_a_full_disk_is_a_clear_5xx_and_it_recovers(small_disk, reserve):
    with Running("serve", "--port=0", "--data-dir", small_disk / "data", "--min-free-mib", reserve) as running:
        api, sent = Api(running), []
        with (small_disk / "filler").open("wb", 0) as filler, suppress(OSError):
            while psutil.disk_usage(str(small_disk)).free > reserve * 2**19:
                filler.write(bytes(2**20))

        def refusal():
            sent.append(json_document(observation(len(sent), **{"v:noise": os.urandom(2**20).hex()})))
            return [reply for reply in [api.post(sent[-1])] if not reply.ok]

        [reply] = eventually(refusal, 100)
        assert (reply.status_code, "safe to send again" in reply.text) == ((507, False) if reserve else (503, True))
        (small_disk / "filler").unlink()
        eventually(lambda: api.post(sent[-1]).ok, pause=0.5)
        assert api.serials() == list(range(len(sent)))
