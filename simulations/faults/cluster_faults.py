"""The faults of a cluster's processes and network."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from random import Random

from epcis_repo.localdb.cluster import LocalCluster
from epcis_repo.localdb.members import member_name
from epcis_repo.store.coordination.shared_record import PRIMARY_TRUSTED_SECONDS
from simulations.faults.clients import Clients
from simulations.faults.members import elect_one_of, port_of, primary_of, set_election_timeout, until_it_steps_down
from simulations.faults.network import partition
from simulations.faults.reshaping import Reshaping
from simulations.faults.routers import Router
from simulations.faults.servers import Server, skew_for_a_while
from simulations.faults.watch import Watch

_APART_SECONDS = 5  # longer than a lease
_USUAL_ELECTION_SECONDS, _SLOW_ELECTION_SECONDS = 10, 60
_SETTLING_ATTEMPTS = 100
_TOO_LARGE_TO_SHARE = 300  # events, so that a document does not wait behind a commit that the fault has caught


class ClusterFaults:
    """Each fault says whether it took effect. The server and the router at one position belong together."""

    def __init__(
        self,
        cluster: LocalCluster,
        routers: Sequence[Router],
        servers: Sequence[Server],
        clients: Clients,
        watch: Watch,
        random: Random,
    ) -> None:
        self._cluster = cluster
        self._routers = routers
        self._servers = servers
        self._clients = clients
        self._watch = watch
        self._random = random
        self.reshaping = Reshaping(cluster, watch.client, clients, random)

    async def kill_primary(self) -> bool:
        """The others elect a new one, and only then is it started again."""
        shard = self._random.choice(self._cluster.shards)
        primary = await primary_of(shard)
        name = member_name(shard.name, shard.hosts.index(primary))
        await self._watch.until_a_commit()
        await self._cluster.stop(name, kill=True)
        await elect_one_of([each for each in shard.hosts if each != primary], self._random.random() < 0.7)
        await self._cluster.start(name)
        await self._watch.until_it_answers()
        return True

    async def kill_shard(self) -> bool:
        """Unless it has the ledger, captures for the other shards must succeed meanwhile."""
        name, server = self._random.choice(self._cluster.shards).name, self._random.choice(self._servers)
        await self._until_it_captures(server)
        owners, has_ledger = await self.reshaping.owners(), name == await self.reshaping.ledger_shard()
        await self._watch.until_a_commit()
        await self._cluster.stop(name, kill=True)
        if has_ledger:
            await asyncio.sleep(_APART_SECONDS)
        else:
            await self._capture_beside(name, owners, server)
        await self._cluster.start(name)
        await self._watch.until_it_answers()
        return True

    async def kill_router(self) -> bool:
        process = self._random.choice(self._routers).process
        await self._watch.until_a_commit()
        await process.stop(kill=True)
        await process.start()
        return True

    async def skew_router(self) -> bool:
        router, server = self._random.choice(list(zip(self._routers, self._servers, strict=True)))
        return await skew_for_a_while(router.clock, server, self._random)

    async def cut_off_primary(self, with_a_router: bool) -> bool:
        """It goes on answering, while the others are hurried, so that a new primary takes captures meanwhile.

        With a router, the partition lasts until a capture on one side has been asked for on the other.
        """
        shard = self._random.choice(self._cluster.shards)
        here, there = self._random.sample(range(2), 2)
        for server in self._servers:
            await self._until_it_captures(server)
        if with_a_router:
            await set_election_timeout(shard, _SLOW_ELECTION_SECONDS)
        primary = await primary_of(shard)
        others = [each for each in shard.hosts if each != primary]
        far, near = [port_of(primary)], list(map(port_of, others))
        if with_a_router:
            far.append(self._routers[there].port)
            near.append(self._routers[here].port)
        has_ledger = shard.name == await self.reshaping.ledger_shard()
        await self._watch.until_a_commit()
        with partition(far, near):
            if has_ledger:  # the guarantees rest on an election taking at least this long
                await asyncio.sleep(PRIMARY_TRUSTED_SECONDS)
            await elect_one_of(others, is_hurried=True)
            end = time.monotonic() + _APART_SECONDS
            with suppress(TimeoutError):
                async with asyncio.timeout(_SLOW_ELECTION_SECONDS / 2 if with_a_router else _APART_SECONDS):
                    while time.monotonic() < end:
                        await self._capture_and_read(self._servers[here], self._servers[there])
        if with_a_router:
            await until_it_steps_down(primary)
            await set_election_timeout(shard, _USUAL_ELECTION_SECONDS)
        return True

    async def cut_off_router(self) -> bool:
        """From one shard, or from the config server."""
        router = self._random.choice(self._routers)
        replica_set = self._random.choice([*self._cluster.shards, self._cluster.config_server])
        await self._watch.until_a_commit()
        with partition([router.port], list(map(port_of, replica_set.hosts))):
            await asyncio.sleep(_APART_SECONDS)
        return True

    async def _until_it_captures(self, server: Server) -> None:
        """So that what follows is not blamed on the fault before."""
        if not await self._clients.send(self._clients.at_every_place(), _SETTLING_ATTEMPTS, server.url):
            self._clients.history.surprises.append(f"liveness: {server.url} takes no capture after a fault")

    async def _capture_and_read(self, writer: Server, reader: Server) -> None:
        document = self._clients.new_document(range(_TOO_LARGE_TO_SHARE))
        if await self._clients.send(document, _SETTLING_ATTEMPTS, writer.url):
            await self._clients.read_and_record(range(document.numbers[0], document.numbers[-1] + 1), reader.url)

    async def _capture_beside(self, dead: str, owners: list[str], server: Server) -> None:
        """All at once, so that they could share a commit."""
        await asyncio.sleep(0.05)  # for that long, a server goes by the shards' last answers
        places = list(range(len(owners))) * 2
        documents = [self._clients.new_document([place]) for place in places]
        taken = await asyncio.gather(*(self._clients.send(each, 1, server.url) for each in documents))
        if refused := sum(
            not is_taken and owners[place] != dead for place, is_taken in zip(places, taken, strict=True)
        ):
            complaint = f"availability: {refused} captures for healthy shards failed while {dead} was down"
            self._clients.history.surprises.append(complaint)
