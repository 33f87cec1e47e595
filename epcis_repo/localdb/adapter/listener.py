"""Listens on loopback, and serves each client until it hangs up."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, closing, suppress

from epcis_repo.localdb.adapter.connections import Connection, Shared
from epcis_repo.localdb.adapter.topology import Topology
from epcis_repo.localdb.adapter.wire import ProtocolError, parse_request, read_message

SERIES = "6.0"  # the one whose internal commands it speaks

log = logging.getLogger(__name__)


@asynccontextmanager
async def adapter(config_servers: str, port: int) -> AsyncIterator[None]:
    topology = Topology(config_servers)
    clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), closing(Connection(shared)) as connection, suppress(OSError, asyncio.IncompleteReadError):
            try:
                while True:
                    request = parse_request(await read_message(reader))
                    reply = await connection.answer(request)
                    if request.wants_reply:
                        writer.write(reply)
                        await writer.drain()
            except ProtocolError as error:
                log.warning("Hung up on a client: %s.", error)

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(serve(reader, writer))
        clients[task] = writer
        task.add_done_callback(clients.pop)

    async with aclosing(topology):
        await topology.refresh()
        shared = Shared(topology, await topology.config.admin.command("hello"))
        server = await asyncio.start_server(accept, "127.0.0.1", port, limit=2**22, backlog=1024)
        try:
            yield
        finally:
            server.close()
            for task, writer in clients.items():
                writer.close()
                task.cancel()
            await asyncio.gather(*clients, return_exceptions=True)
