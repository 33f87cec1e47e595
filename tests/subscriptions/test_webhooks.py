"""A delivery goes to the address as it was given, also through a proxy, and its reply's status alone decides."""

import asyncio
import base64
import select
import socket
import socketserver
import ssl
import subprocess
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.client import parse_headers
from types import SimpleNamespace

import pytest
from yarl import URL

from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy
from epcis_repo.services.subscriptions.webhooks import wait_asked_by
from epcis_repo.settings import Settings
from simulations.harness import Running
from tests.subscriptions.test_delivery import subscribe
from tests.support.api import Api
from tests.support.documents import sightings
from tests.support.waiting import eventually

TAKEN = b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n"
NOW = datetime(2024, 5, 2, 7, 0, tzinfo=UTC)


@contextmanager
def listening(reply=TAKEN, tls=None):
    """Answers each request with these very bytes. After a CONNECT, it is a tunnel to that port of loopback."""
    listener = SimpleNamespace(reply=reply, lines=[], headers=[])

    class Handler(socketserver.StreamRequestHandler):
        def setup(self):
            self.request = tls.wrap_socket(self.request, server_side=True) if tls else self.request
            super().setup()

        def handle(self):
            method, target, _ = self.rfile.readline().decode().split()
            headers = parse_headers(self.rfile)
            self.rfile.read(int(headers["Content-Length"] or 0))
            listener.headers.append(headers)
            listener.lines.append(f"{method} {target}")
            if method == "CONNECT":
                self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
                tunnel(self.request, int(target.rpartition(":")[2]))
            else:
                self.wfile.write(listener.reply)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as running:
        running.daemon_threads = True
        threading.Thread(target=running.serve_forever, args=[0.02], daemon=True).start()
        listener.port = running.server_address[1]
        listener.url = f"http://127.0.0.1:{listener.port}"
        try:
            yield listener
        finally:
            running.shutdown()


def tunnel(near, port):
    with socket.create_connection(("127.0.0.1", port)) as far:
        other = {near: far, far: near}
        while data := (ready := select.select(list(other), [], [])[0][0]).recv(2**16):
            other[ready].sendall(data)


def outcome(api, path):
    def once_tried():
        shown = api.call("GET", path).json()
        return shown.get("lastError") or ("lastNotifiedAt" in shown and "delivered")

    return eventually(once_tried)


@pytest.mark.parametrize(
    "rest",
    [
        b"Set-Cookie: " + b"a" * 200_000 + b"\r\nContent-Length: 0\r\n\r\n",
        b"A: b\r\n" * 500 + b"\r\n",
        b"Transfer-Encoding: chunked\r\n\r\nno chunk\r\n",
        b"Content-Encoding: br\r\nContent-Length: 2\r\n\r\nok",
        b"Content-Encoding: gzip\r\nContent-Length: 2\r\n\r\nok",
        b"Content-Length: 1\r\nContent-Length: 2\r\nno header\r\n\r\n",
        b"Content-Le",
    ],
    ids=["long header", "many headers", "bad chunk", "Brotli", "bad gzip", "bad headers", "cut short"],
)
@pytest.mark.parametrize(("status", "expected"), [(200, "delivered"), (500, "The destination answered 500.")])
def test_the_status_alone_decides(api, rest, status, expected):
    with listening(b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 %d Whatever\r\n" % status + rest) as receiver:
        path = subscribe(api, receiver)
        api.capture(sightings([1]))
        assert outcome(api, path) == expected
        api.call("DELETE", path)


def test_a_reply_with_no_status_is_a_failure(api):
    with listening(b"SSH-2.0 200\r\n\r\n") as receiver:
        path = subscribe(api, receiver)
        api.capture(sightings([1]))
        assert "could not be reached" in outcome(api, path)


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ("/a%40b?p=%2Fq", "/a%40b?p=%2Fq"),
        ("/a/../%7e%2f//b;c?sig=a%2Bb%3d&x=[1]|2+3&&y#part", "/a/../%7e%2f//b;c?sig=a%2Bb%3d&x=[1]|2+3&&y"),
        ("/größe 1?a=%20", "/gr%C3%B6%C3%9Fe%201?a=%20"),
        ("?a=%41", "/?a=%41"),
    ],
)
def test_the_address_is_sent_and_shown_as_it_was_given(api, given, sent):
    with listening() as receiver:
        path = subscribe(api, receiver, dest=receiver.url.replace("//", "//me:secret@") + given)
        api.capture(sightings([1]))
        assert eventually(lambda: receiver.lines) == [f"POST {sent}"]
        assert api.call("GET", path).json()["dest"] == receiver.url + given


@pytest.mark.parametrize("length", [1, 20_000])
def test_retry_after_is_kept_to_by_whichever_server_has_the_subscription(api, length):
    headers = b"A: %s\r\nRetry-After: 600\r\nContent-Length: 0\r\n" % (b"a" * length)
    with listening(b"HTTP/1.1 429 Slow Down\r\n" + headers + b"\r\n") as receiver:
        path = subscribe(api, receiver)
        api.capture(sightings([1]))
        assert outcome(api, path) == "The destination answered 429."
        retry_at = datetime.fromisoformat(api.call("GET", path).json()["retryAt"])
        assert timedelta(seconds=500) < retry_at - datetime.now(UTC) <= timedelta(seconds=600)
        assert len(receiver.lines) == 1

        receiver.reply, soon = TAKEN, datetime.now(UTC) + timedelta(seconds=2)
        as_a_new_one = {"progress.retryAt": soon, "createdAt": soon}  # so that the server takes it up afresh
        api.database.subscriptions.update_one({}, {"$set": as_a_new_one})
        shown = eventually(lambda: [each for each in [api.call("GET", path).json()] if "lastNotifiedAt" in each])[0]
        assert datetime.fromisoformat(shown["lastNotifiedAt"]) > soon - timedelta(seconds=0.1)
        assert "retryAt" not in shown and len(receiver.lines) == 2


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        ("Thu, 02 May 2024 07:05:00 GMT", 300),
        ("Thursday, 02-May-24 07:05:00 GMT", 300),
        ("Thu May  2 07:05:00 2024", 300),
        ("Thu, 02 May 2024 06:00:00 GMT", 0),
        ("9" * 400, 3600),
        *((unreadable, 0) for unreadable in ("", "-5", "soon", "nan", "Thu, 99 May 2024 07:05:00 GMT")),
    ],
)
def test_retry_after_is_seconds_or_a_date(header, seconds):
    assert wait_asked_by(header, NOW) == timedelta(seconds=seconds)


@pytest.mark.slow
def test_a_proxy_is_given_the_checked_address_and_the_receiver_its_name(mongod_uri, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    making = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    subprocess.run([*making.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with listening() as proxy, listening(tls=tls) as secure, listening() as near:
        flags = ["--mongo-uri", mongod_uri, "--database", "proxied", "--webhook-no-proxy", "127.0.0.1"]
        flags += ["--webhook-proxy", proxy.url.replace("//", "//me:s%40fe@")]
        with Running("serve", "--port", 0, *flags, environment={"SSL_CERT_FILE": str(certificate)}) as running:
            api = Api(running)
            dests = [f"https://localhost:{secure.port}/a%40b", f"http://localhost:{near.port}/c?d=%2F", near.url]
            paths = [subscribe(api, near, dest=dest) for dest in dests]
            api.capture(sightings([1]))
            assert [outcome(api, path) for path in paths] == ["delivered"] * 3
    assert sorted(proxy.lines) == [f"CONNECT 127.0.0.1:{secure.port}", f"POST http://127.0.0.1:{near.port}/c?d=%2F"]
    assert {each["Proxy-Authorization"] for each in proxy.headers} == {f"Basic {base64.b64encode(b'me:s@fe').decode()}"}
    assert (secure.lines, secure.headers[0]["Host"]) == (["POST /a%40b"], f"localhost:{secure.port}")
    assert "Proxy-Authorization" not in secure.headers[0] and near.lines == ["POST /"]


@pytest.mark.parametrize("may_be_a_name", [False, True])
@pytest.mark.parametrize("host", ["169.254.169.254", "2852039166", "[::ffff:a9fe:a9fe]", "10.0.0.7", "localhost"])
async def test_the_guard_decides_before_a_proxy_is_asked(host, may_be_a_name):
    with pytest.raises(PermissionError, match=r"link-local|loopback or private"):
        await DestinationPolicy(private_allowed=False).host_for_proxy(URL(f"http://{host}/"), may_be_a_name)


async def test_a_name_that_does_not_resolve_goes_to_the_proxy_only_if_that_is_allowed(monkeypatch):
    async def nothing(*arguments, **options):
        return []

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", nothing)
    policy, url = DestinationPolicy(private_allowed=False), URL("https://hooks.example/")
    assert await policy.host_for_proxy(url, may_be_a_name=True) == "hooks.example"
    with pytest.raises(PermissionError, match="--webhook-proxy-resolves"):
        await policy.host_for_proxy(url, may_be_a_name=False)
    for host in ("169.254.169.254.", "127.1.", "[fe80::1%25eth9]"):
        with pytest.raises(PermissionError, match=r"link-local|loopback or private"):
            await policy.host_for_proxy(URL(f"http://{host}/"), may_be_a_name=True)


@pytest.mark.parametrize("hosts", ["10.0.0.0/8", "*.corp.com", "corp.com,host:443"])
def test_an_exception_to_the_proxy_that_could_never_match_is_refused(hosts):
    with pytest.raises(ValueError, match="--webhook-no-proxy"):
        Settings(webhook_no_proxy=hosts).check()
