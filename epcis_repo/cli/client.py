"""The HTTP client of the client commands."""

import asyncio
import json
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import IO, Any, NamedTuple
from urllib.parse import quote

import aiohttp
from yarl import URL

from epcis_repo.model.errors import EpcisError, QueryParameterError, SetupError, UnavailableError
from epcis_repo.settings import MAX_URL_BYTES

Json = dict[str, Any]


class Server(NamedTuple):
    """A repository's address, and the key to ask it with."""

    url: str
    key: str | None = None


class RefusedError(EpcisError):
    """The server answered with a problem."""

    def __init__(self, problem: Json) -> None:
        super().__init__(problem.get("detail") or problem.get("title"))
        self.problem = problem


class Client:
    """Asks one repository over HTTP."""

    def __init__(self, session: aiohttp.ClientSession, base: URL) -> None:
        self._session = session
        self._base = base

    async def capture(self, body: bytes | AsyncIterable[bytes], *, repair: bool = False, name: str = "") -> Json:
        """If the document is refused, the repository keeps its name."""
        url = (self._base / "capture").with_query({"repair": "true"} if repair else {})
        named = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name[-100:], '', errors='replace')}"}
        return (await self._request("POST", url, data=body, headers=named if name else {}))[0]

    async def ask(
        self, method: str, *segments: str, json: object = None, data: object = None, **parameters: Any
    ) -> Json:
        url = self._base.joinpath(*(quote(each, ":") for each in segments), encoded=True)
        given = {name: value for name, value in parameters.items() if value is not None}
        return (await self._request(method, url.with_query(given), json=json, data=data))[0]

    async def explain(self, parameters: Sequence[tuple[str, str]]) -> Json:
        return (await self._request("GET", (self._base / "explain").with_query(parameters)))[0]

    async def pages(self, parameters: Sequence[tuple[str, str]]) -> AsyncGenerator[Json, None]:
        url: URL | None = (self._base / "events").with_query(parameters)
        while url:
            page, url = await self._request("GET", url)
            yield page

    async def spreadsheet(self, parameters: Sequence[tuple[str, str]], output: IO[bytes]) -> None:
        await self._request("GET", (self._base / "events").with_query([*parameters, ("format", "csv")]), output)

    async def _request(
        self, method: str, url: URL, output: IO[bytes] | None = None, **options: Any
    ) -> tuple[Json, URL | None]:
        """With `output`, a good reply is copied there as it comes."""
        if len(url.raw_path_qs) > MAX_URL_BYTES:
            raise QueryParameterError(f"The query is longer than a URL's {MAX_URL_BYTES >> 10} KiB. Split its lists.")
        try:
            async with self._session.request(method, url, allow_redirects=False, **options) as response:
                if output and response.status == 200:
                    async for chunk in response.content.iter_any():
                        output.write(chunk)
                    return {}, None
                body = await response.read()
        except aiohttp.ClientSSLError as error:
            raise UnavailableError(
                f"TLS with {self._base} failed: {error.__cause__}. SSL_CERT_FILE can name a CA."
            ) from None
        except aiohttp.ClientConnectorError:
            raise UnavailableError(
                f"No repository answers at {self._base}. Start one with `epcis-repo serve`, or name one with --url."
            ) from None
        except (aiohttp.ClientError, TimeoutError) as error:
            raise UnavailableError(f"The request to {self._base} failed: {error or 'timed out'}.") from None
        try:
            reply = {} if response.status == 204 else json.loads(body)
        except ValueError:
            reply = None
        if not isinstance(reply, dict):
            raise UnavailableError(f"{url.with_query(None)} answered {response.status}, and not as a repository does.")
        if response.status >= 300:
            raise RefusedError(reply)
        following = response.links.get("next")
        # Only the token is taken from the link, which behind a proxy may name an address that we cannot reach.
        token = following and URL(following["url"]).query["nextPageToken"]
        return reply, url.update_query(nextPageToken=token) if token else None


@asynccontextmanager
async def open_client(server: Server) -> AsyncIterator[Client]:
    url = server.url
    headers = {"Authorization": f"Bearer {server.key}"} if server.key else {}
    try:
        base = URL(url if "://" in url else f"http://{url}")
        if base.scheme not in ("http", "https") or not base.host:
            raise ValueError
    except ValueError:
        raise SetupError(f"{url!r} is not an address such as http://127.0.0.1:8080.") from None
    timeout = aiohttp.ClientTimeout(total=None, sock_connect=10)
    async with aiohttp.ClientSession(timeout=timeout, headers=headers, max_field_size=2 * MAX_URL_BYTES) as session:
        yield Client(session, base)


def ask(server: Server, method: str, *segments: str, **options: Any) -> Json:
    """One request. Each segment of the path is encoded here, and a parameter that is None is left out."""

    async def run() -> Json:
        async with open_client(server) as client:
            return await client.ask(method, *segments, **options)

    return asyncio.run(run())
