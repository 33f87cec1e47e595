"""Stands between a server and its database, so that their connections can be cut."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from urllib.parse import unquote


class Relay:
    """Passes on to one MongoDB whatever reaches `uri`."""

    def __init__(self, mongo_uri: str) -> None:
        self.uri = ""
        self._address = unquote(mongo_uri.removeprefix("mongodb://"))
        self._open: set[asyncio.StreamWriter] = set()

    def cut(self) -> None:
        for writer in self._open:
            writer.transport.abort()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host, _, port = self._address.rpartition(":")
        with suppress(OSError, asyncio.CancelledError):
            far = await (asyncio.open_connection(host, port) if host else asyncio.open_unix_connection(self._address))
            await asyncio.gather(self._copy(reader, far[1]), self._copy(far[0], writer))
        writer.close()

    async def _copy(self, source: asyncio.StreamReader, target: asyncio.StreamWriter) -> None:
        self._open.add(target)
        try:
            with suppress(OSError):
                while data := await source.read(2**18):
                    target.write(data)
                    await target.drain()
        finally:
            self._open.remove(target)
            target.close()


@asynccontextmanager
async def relay_to(mongo_uri: str) -> AsyncIterator[Relay]:
    relay = Relay(mongo_uri)
    listener = await asyncio.start_server(relay.serve, "127.0.0.1", 0)
    relay.uri = f"mongodb://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
    try:
        yield relay
    finally:
        listener.close()
