"""What the server does on the wire: with Expect, long URLs, encodings, and clients that stop, stall or leave."""

import base64
import gzip
import hashlib
import json
import os
import random
import re
import select
import signal
import socket
import ssl
import string
import subprocess
import time
import zlib
from contextlib import ExitStack
from http.client import HTTPResponse

import pytest
import requests

from epcis_repo.settings import MAX_URL_BYTES
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api, event_list, serials
from tests.support.documents import epc, json_document, observation, sightings
from tests.support.fail_points import server_with_fail_points
from tests.support.waiting import eventually

CONTINUE = b"HTTP/1.1 100 Continue\r\n\r\n"
UPGRADE = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
UPGRADE["Sec-WebSocket-Key"] = base64.b64encode(bytes(16)).decode()


def head(api, line, headers=None):
    lines = (f"{name}: {value}\r\n" for name, value in {"Host": "localhost", **api.headers, **(headers or {})}.items())
    return f"{line} HTTP/1.1\r\n{''.join(lines)}\r\n".encode()


def sent(api, data):
    """It takes so little at a time that a long reply has to wait for it."""
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(30)
    connection.connect(("127.0.0.1", int(api.url.rpartition(":")[2])))
    connection.sendall(data)
    return connection


def all_of(connection):
    with connection, connection.makefile("rb") as replies:
        return replies.read()


def statuses(replies):
    return [int(each) for each in re.findall(rb"HTTP/1\.[01] ([2-5]\d\d) ", replies)]


def in_hand(api):
    """Beside the request that asks."""
    return float(re.search(r"^epcis_requests_in_hand (\S+)", api.call("GET", "/metrics").text, re.MULTILINE)[1]) - 1


@pytest.mark.parametrize(
    ("line", "headers", "status"),
    [
        ("POST /capture", {"Content-Length": 2**40}, 413),
        ("POST /media", {"Content-Length": 2**40}, 413),
        ("POST /queries", {"Content-Length": 2**30}, 413),
        ("POST /capture", {"Content-Encoding": "br"}, 415),
        ("POST /capture", {"Origin": "https://elsewhere.example"}, 403),
        ("POST /capture?repare=true", {}, 400),
        ("POST /no%0Awhere", {}, 404),
        ("PUT /capture", {}, 405),
        ("POST /capture", {"Expect": "more"}, 417),
    ],
)
def test_a_body_that_would_be_refused_is_not_asked_for(api, line, headers, status):
    with sent(api, head(api, line, {"Expect": "100-continue", "Content-Length": 100} | headers)) as connection:
        reply = connection.recv(2**16)
    assert reply.startswith(b"HTTP/1.1 %d " % status) and b"Connection: close" in reply


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [("/capture", sightings([1]), 200), ("/media", "a photo", 201), ("/queries", '{"name": "q", "query": {}}', 201)],
)
def test_one_that_is_wanted_is_asked_for(api, path, body, status):
    headers = {"Expect": "100-Continue", "Content-Length": len(body), "Connection": "close"}
    connection = sent(api, head(api, f"POST {path}", headers))
    assert connection.recv(len(CONTINUE)) == CONTINUE
    connection.sendall(body.encode())
    assert statuses(all_of(connection)) == [status]


def test_a_client_that_closes_only_its_sending_side_gets_every_reply(api):
    body = sightings([1]).encode()
    capture = head(api, "POST /capture", {"Content-Length": len(body)})
    for requests_sent, expected in (
        (capture + body + head(api, "GET /events") + head(api, "GET /nowhere"), [200, 200, 404]),
        (head(api, "GET /events?format=csv"), [200]),
        (capture + body[:50], [400]),
        (b"GET /eve", []),
    ):
        (connection := sent(api, requests_sent)).shutdown(socket.SHUT_WR)
        assert statuses(all_of(connection)) == expected
    assert api.serials() == [1]


@pytest.mark.parametrize("path", ["/capture", "/media", "/queries"])
def test_a_damaged_chunk_is_refused_at_once(api, path):
    with sent(api, head(api, f"POST {path}", {"Transfer-Encoding": "chunked"}) + b"1\r\n{\r\n") as connection:
        eventually(lambda: in_hand(api) == 1)
        connection.sendall(b"zz\r\n")
        assert connection.recv(12) == b"HTTP/1.1 400"


@pytest.mark.slow
@pytest.mark.parametrize("how", ["close", "close frame", "half"])
def test_a_websocket_that_is_closed_at_once_is_not_in_hand(api, how):
    """The pauses make some of them close just as the server has read their query."""
    api.call("POST", "/queries", json={"name": "all", "query": {}})
    opening = head(api, "GET /queries/all/events", UPGRADE)
    with ExitStack() as stack:
        for number in range(200):
            connection = stack.enter_context(sent(api, opening))
            if number % 2:
                assert connection.recv(4096).startswith(b"HTTP/1.1 101")
            time.sleep(number % 20 * 0.0002)
            if how == "close frame":
                connection.sendall(b"\x88\x80\0\0\0\0")
            if how == "half":
                connection.shutdown(socket.SHUT_WR)
            else:
                connection.close()
        eventually(lambda: in_hand(api) == 0, 20)


def long_query(length, filler):
    start = f"/events?perPage=1&MATCH_epc={epc(1)}|{epc(2)}|{epc(3)}"
    return (start + "".join(f"|a:{filler()}" for _ in range(length // 10)))[:length]


@pytest.mark.parametrize("length", [3000, 5000, MAX_URL_BYTES])
@pytest.mark.parametrize("alphabet", ["a", string.ascii_letters + string.digits + "-._~!$'(),;/?@"])
def test_each_link_of_a_long_query_can_be_followed(api, length, alphabet):
    api.capture(sightings([1, 2, 3]))
    chance = random.Random(1)
    target, found = long_query(length, lambda: "".join(chance.choices(alphabet, k=40))), []
    while target:
        text = all_of(sent(api, head(api, f"GET {target}", {"Connection": "close"}))).decode()
        headers, _, body = text.partition("\r\n\r\n")
        found += serials(json.loads(body)["epcisBody"]["queryResults"]["resultsBody"]["eventList"])
        link = re.search("Link: <http://localhost(.*)>", headers)
        target = link and link[1]
        assert not link or alphabet != "a" or len(target) < 4200
    assert found == [1, 2, 3]


def test_the_token_of_a_long_query_also_goes_with_its_own_parameters(api):
    api.capture(sightings([1, 2]))
    query = {"MATCH_epc": "|".join(map(epc, range(1200))), "perPage": 1}
    link = api.get(**query).links["next"]["url"]
    assert serials(event_list(api.get(**query, nextPageToken=link.rpartition("=")[2]))) == [2]
    assert serials(event_list(requests.get(link, timeout=30))) == [2]
    damaged = requests.get(link.replace("packedQuery=", "packedQuery=A"), timeout=30)
    assert damaged.status_code == 400 and "damaged" in damaged.text


@pytest.mark.parametrize(
    ("line", "headers", "status", "kind"),
    [
        ("GET /events?a=" + "a" * (MAX_URL_BYTES - 9), {}, 414, "URITooLong"),
        ("GET /events?a=" + "a" * 3_000_000, {}, 414, "URITooLong"),
        ("GET /" + "a" * 70_000, {}, 414, "URITooLong"),
        ("GET /events", {"Cookie": "a" * 9000}, 431, "Validation"),
        ("GET /events", {"Content-Length": "x"}, 400, "Validation"),
    ],
    ids=["just over", "far over", "path", "header", "malformed"],
)
def test_a_request_that_cannot_be_read_gets_a_problem(api, line, headers, status, kind):
    with sent(api, head(api, line, headers)) as connection:
        (reply := HTTPResponse(connection)).begin()
        assert (reply.status, reply.headers["Content-Type"]) == (status, "application/problem+json")
        assert json.load(reply)["type"] == f"epcisException:{kind}Exception"


def test_a_packed_query_is_no_way_round_the_limit(api):
    packed = base64.urlsafe_b64encode(zlib.compress(b"a=" + b"a" * 10**7)).decode().rstrip("=")
    assert api.call("GET", f"/events?packedQuery={packed}").status_code == 414


def test_a_gzipped_file_is_stored_as_the_file(api):
    photo, gzipped = os.urandom(300_000) + bytes(900_000), {"Content-Type": "image/png", "Content-Encoding": "gzip"}
    body = gzip.compress(photo[:1000]) + gzip.compress(photo[1000:])
    stored = api.call("POST", "/media", gzipped, data=body).json()
    assert stored["sha256"] == hashlib.sha256(photo).hexdigest()
    assert api.call("GET", f"/media/{stored['sha256']}").content == photo
    for wrong, cause in ((body[:-5], "cut short"), (photo, "damaged"), (gzip.compress(b""), "empty")):
        refusal = api.call("POST", "/media", gzipped, data=wrong)
        assert refusal.status_code == 400 and cause in refusal.text
    for coding in ("br", "gzip, gzip", "deflate"):
        assert api.call("POST", "/media", {"Content-Encoding": coding}, data=body).status_code == 415
    archive = api.call("POST", "/media", {"Content-Type": "application/gzip"}, data=body).json()
    assert archive["sha256"] == hashlib.sha256(body).hexdigest()


def test_any_other_body_may_be_gzipped_within_its_limit(api):
    query = json.dumps({"name": "größe", "query": {}}, ensure_ascii=False)
    gzipped = {"Content-Encoding": "gzip"}
    assert api.call("POST", "/queries", gzipped, data=gzip.compress(query.encode("utf-16"))).json()["name"] == "größe"
    assert api.call("POST", "/queries", gzipped, data=gzip.compress(bytes(2**24))).status_code == 413


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """A server with two slots for queries, two keys of one tenant and one of another, and a client of its mongod."""
    folder = tmp_path_factory.mktemp("crowded")
    with server_with_fail_points(folder) as (_, client):
        uri = (folder / "data/mongod.uri").read_text()
        tenants = {"first": "default", "second": "default", "other": "acme"}
        operator = Operator(uri, "crowded")
        keys = {name: operator.key(name, "admin", more=["--tenant", tenant]) for name, tenant in tenants.items()}
        with server(uri, "crowded", "--max-queries=2", "--max-captures=2", "--no-rollups") as running:
            apis = {name: Api(running, key=key) for name, key in keys.items()}
            apis["first"].capture(large_events())
            apis["other"].capture(sightings([7]))
            yield apis, client
    assert "Traceback" not in running.output


def large_events():
    """In any syntax, they are more than a connection's buffers hold."""
    return json_document(*(observation(n, epcList=[f"{epc(m)}{'0' * 500}" for m in range(400)]) for n in range(60)))


@pytest.mark.slow
def test_the_key_is_checked_before_the_body_is_asked_for(crowded):
    stranger = Api(crowded[0]["first"].running, key="wrong")
    with sent(stranger, head(stranger, "POST /capture", {"Expect": "100-continue", "Content-Length": 9})) as connection:
        assert connection.recv(12) == b"HTTP/1.1 401"


@pytest.mark.slow
def test_a_query_stops_when_its_client_leaves_and_not_when_it_only_stops_sending(crowded):
    apis, client = crowded
    api = apis["first"]

    def hold_up_reads(seconds):
        blocking = {"failCommands": ["find"], "namespace": "crowded.events", "blockConnection": True}
        data = blocking | {"blockTimeMS": seconds * 1000}
        client.admin.command("configureFailPoint", "failCommand", mode={"times": 1}, data=data)

    hold_up_reads(2)
    (connection := sent(api, head(api, "GET /events?perPage=1"))).shutdown(socket.SHUT_WR)
    replies = all_of(connection)
    assert replies.startswith(CONTINUE) and statuses(replies) == [200]

    hold_up_reads(25)
    with sent(api, head(api, "GET /events?perPage=1")):
        eventually(lambda: in_hand(api) == 1)
    assert api.get(perPage=1).ok and in_hand(api) == 0
    assert 'route="/events",status="499"} 1' in api.call("GET", "/metrics").text


POLL = (
    '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body><q:Poll xmlns:q="urn:epcglobal:epcis-query'
    ':xsd:1"><queryName>SimpleEventQuery</queryName><params/></q:Poll></s:Body></s:Envelope>'
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "length", "body"),
    [("GET /events?format=csv", 0, ""), ("POST /query", len(POLL), POLL), ("POST /query", len(POLL), "<")],
    ids=["unread CSV", "unread poll", "unsent poll"],
)
def test_a_client_that_stalls_holds_no_slot(crowded, line, length, body):
    apis, _ = crowded
    with ExitStack() as stack:
        first, second = (
            stack.enter_context(sent(api, head(api, line, {"Content-Length": length}) + body.encode()))
            for api in (apis["first"], apis["second"])
        )
        if body != "<":
            [begun], _, _ = select.select([first, second], [], [], 30)
            assert begun.recv(12) == b"HTTP/1.1 200"
        eventually(lambda: in_hand(apis["first"]) == 2)
        assert apis["other"].serials() == [7] and apis["first"].get(perPage=1).ok
        assert epc(7) in apis["other"].get(format="csv").text
        assert len(select.select([first, second], [], [], 0)[0]) == (body != "<")  # the tenant's share of downloads
        assert in_hand(apis["first"]) == 2
    eventually(lambda: in_hand(apis["first"]) == 0)


@pytest.mark.slow
def test_one_tenants_keys_together_leave_room_for_another(crowded):
    apis, _ = crowded
    upload = {"Content-Length": 10**6, "Expect": "100-continue"}
    with ExitStack() as stack:
        first, second = (apis[name] for name in ("first", "second"))
        assert stack.enter_context(sent(first, head(first, "POST /capture", upload))).recv(12) == b"HTTP/1.1 100"
        assert stack.enter_context(sent(second, head(second, "POST /capture", upload))).recv(12) == b"HTTP/1.1 429"
        assert apis["other"].capture(sightings([7]) + " " * 20_000)["duplicates"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("is_tls", [False, True])
def test_a_reply_that_is_being_sent_is_finished_after_sigterm(crowded, tmp_path, is_tls):
    apis, _ = crowded
    arguments, flags = apis["first"].running.arguments, []
    if is_tls:
        making = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost"
        files = ["-keyout", tmp_path / "key.pem", "-out", tmp_path / "chain.pem"]
        subprocess.run([*making.split(), *files], check=True, capture_output=True)
        flags = ["--tls-key", files[1], "--tls-cert", files[3]]

    def connected(api, request):
        connection = sent(api, b"")
        if is_tls:
            context = ssl.create_default_context(cafile=tmp_path / "chain.pem")
            connection = context.wrap_socket(connection, server_hostname="localhost")
        connection.sendall(head(api, request))
        (reply := HTTPResponse(connection)).begin()
        return connection, reply

    with server(arguments[arguments.index("--mongo-uri") + 1], "crowded", "--no-rollups", *flags) as running:
        api = Api(running)
        api.headers = apis["first"].headers
        (idle, _), (busy, reply) = connected(api, "GET /ready"), connected(api, "GET /events?perPage=100")
        with idle, busy:
            running.process.send_signal(signal.SIGTERM)
            time.sleep(3)  # longer than aiohttp waits for a connection
            assert len(json.load(reply)["epcisBody"]["queryResults"]["resultsBody"]["eventList"]) > 30
            assert running.process.wait(20) == 0
    assert "Traceback" not in running.output
