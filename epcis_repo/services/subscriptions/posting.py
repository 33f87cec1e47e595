"""Posts a body to a subscriber's address, as that was given, and learns the status of the reply and nothing more."""

import base64
import re
import string
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit
from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]

import aiohttp
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from yarl import URL

from epcis_repo import __version__
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy
from epcis_repo.settings import Settings

TIMEOUT = 30  # seconds
_FINAL_STATUS = re.compile(rb"^HTTP/1\.\d ([2-5]\d\d)\b", re.MULTILINE)  # a 1xx may come before it
_RETRY_AFTER = re.compile(rb"^Retry-After:(.*)", re.MULTILINE | re.IGNORECASE)
_KEPT_BYTES = 256 * 1024


class Answer(NamedTuple):
    """What counts of a receiver's reply."""

    status: int
    retry_after: str = ""


class Poster:
    """The HTTP client that all deliveries share."""

    def __init__(self, policy: DestinationPolicy, settings: Settings) -> None:
        self._policy = policy
        self._settings = settings
        self._direct = _session(socket_factory=policy.open_socket)
        self._through_proxy = _session()  # its sockets go only to the operator's own proxy

    async def aclose(self) -> None:
        await self._direct.close()
        await self._through_proxy.close()

    async def post(self, dest: str, body: bytes, headers: dict[str, str]) -> Answer:
        """Raises aiohttp.ClientError, OSError or ValueError if no status came."""
        url, session, headers = URL(dest), self._direct, dict(headers)
        options: dict[str, Any] = {}
        origin = url.origin()
        if url.user or url.password:  # aiohttp would send these as Latin-1
            credentials = f"{url.user or ''}:{url.password or ''}"
            headers["Authorization"] = f"Basic {base64.b64encode(credentials.encode()).decode()}"
        if self._goes_through_proxy(url):
            session, options["proxy"] = self._through_proxy, self._settings.webhook_proxy
            origin = origin.with_host(await self._policy.host_for_proxy(url, self._settings.webhook_proxy_resolves))
            headers["Host"] = url.host_port_subcomponent or ""
            if url.scheme == "https":
                options["server_hostname"] = url.raw_host
        target = URL(f"{origin}{_path_and_query(dest)}", encoded=True)
        try:
            async with session.post(target, data=body, headers=headers, allow_redirects=False, **options) as reply:
                return Answer(reply.status, reply.headers.get("Retry-After", ""))
        except _MalformedReplyError as malformed:
            return malformed.answer

    def _goes_through_proxy(self, url: URL) -> bool:
        exceptions = {"no": self._settings.webhook_no_proxy or ""}
        return bool(self._settings.webhook_proxy) and not proxy_bypass_environment(url.raw_host, exceptions)


def _path_and_query(dest: str) -> str:
    """Only what cannot stand in a request is encoded, since the address may be signed."""
    parts = urlsplit(dest)
    target = f"{parts.path}?{parts.query}" if parts.query else parts.path
    return quote(target, safe=string.punctuation)


def _session(**connecting: Any) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=_Connector(limit=0, **connecting),  # no limit, so that slow receivers cannot use up the others'
        response_class=_Reply,
        auto_decompress=False,
        timeout=aiohttp.ClientTimeout(total=TIMEOUT),
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"User-Agent": f"epcis-repo/{__version__}"},
    )


# aiohttp forgets a reply's status if it cannot parse what follows. These three keep it.


class _MalformedReplyError(Exception):
    def __init__(self, answer: Answer) -> None:
        self.answer = answer


class _Protocol(ResponseHandler):
    beginning = b""  # of the latest reply

    def set_response_params(self, **parameters: Any) -> None:
        self.beginning = b""
        super().set_response_params(**parameters)

    def data_received(self, data: bytes) -> None:
        self.beginning += data[: _KEPT_BYTES - len(self.beginning)]
        super().data_received(data)


class _Connector(aiohttp.TCPConnector):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        protocol: type[ResponseHandler] = _Protocol
        self._factory = partial(protocol, loop=self._loop)


class _Reply(aiohttp.ClientResponse):
    async def start(self, connection: Connection) -> aiohttp.ClientResponse:
        protocol = connection.protocol
        assert isinstance(protocol, _Protocol)
        try:
            return await super().start(connection)
        except (aiohttp.ClientError, OSError):
            if found := _FINAL_STATUS.search(protocol.beginning):
                wait = _RETRY_AFTER.search(protocol.beginning)
                retry_after = wait[1].strip().decode("latin-1") if wait else ""
                raise _MalformedReplyError(Answer(int(found[1]), retry_after)) from None
            raise
