"""One fault run, from start to verdict."""

import asyncio
import logging
import sys
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Collection
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from aiohttp import web

from epcis_repo.localdb.binaries import find_mongod
from epcis_repo.localdb.ports import free_port
from epcis_repo.localdb.standalone import local_mongod
from epcis_repo.operations.check import Checker
from epcis_repo.settings import Settings
from epcis_repo.store.deployment import open_deployment
from simulations.broker import Broker
from simulations.faults.clients import Clients
from simulations.faults.devices import EVENTS, Devices
from simulations.faults.history import History, Read
from simulations.faults.maintenance import Maintenance
from simulations.faults.network import marked_programs, own_network
from simulations.faults.rig import PARTITIONS, Kind, Rig, open_rig
from simulations.faults.rules import violations
from simulations.faults.watch import DATABASE
from simulations.harness import COMMAND, Program

CURRENT = Program(COMMAND, {})
BROKEN = Program([sys.executable, "-m", "simulations.faults.broken"], {})
_SETTLE_WITHIN = 120  # seconds

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """What a run is to do."""

    faults: int
    seed: int
    replicas: int = 0  # of each of three shards; 0 is one mongod
    kinds: Collection[Kind] = tuple(Kind)
    program: Program = CURRENT
    is_maintained: bool = True  # whether exports and prunes run

    @property
    def has_devices(self) -> bool:
        return self.program == CURRENT


@dataclass
class Outcome:
    """What a run did and found."""

    history: History
    faults: Counter[Kind] = field(default_factory=Counter)
    in_mid_commit: int = 0
    recovered: int = 0  # commits that another process finished
    settled_after: float = 0  # seconds from the last fault until the watermark had passed it
    violations: list[str] = field(default_factory=list)
    left_out: str | None = None  # why there were no partitions


def run(plan: Plan, keep_in: Path | None = None) -> Outcome:
    """A cluster gets a network of its own where that is possible. `keep_in` is a new folder for the data and logs."""
    mongod, kinds, left_out = asyncio.run(find_mongod()).path, set(plan.kinds), None
    with ExitStack() as stack:
        folder = keep_in or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=not keep_in, parents=True)
        if plan.replicas:
            try:
                stack.enter_context(own_network())
                mongod = marked_programs(mongod.resolve().parent, folder / "programs") / "mongod"
            except OSError as refusal:
                kinds, left_out = kinds - PARTITIONS, str(refusal)
        outcome = asyncio.run(_run(plan, kinds, folder, mongod))
    outcome.left_out = left_out
    return outcome


async def _run(plan: Plan, kinds: set[Kind], folder: Path, mongod: Path) -> Outcome:
    random = Random(plan.seed)
    async with AsyncExitStack() as stack:
        rig = await stack.enter_async_context(open_rig(folder, plan.replicas, plan.program, mongod, random))
        clients, outcome = rig.clients, Outcome(rig.clients.history)
        await stack.enter_async_context(_subscribed(clients))
        devices = None
        if plan.has_devices:
            broker = stack.enter_context(Broker(folder / "broker"))
            devices = Devices(clients, broker, stack.enter_context(broker.client(EVENTS)))
            await devices.set_up()
            rig.faults[Kind.RESTART_BROKER] = devices.restart_broker
        maintenance = None
        if plan.is_maintained:
            copy = await stack.enter_async_context(local_mongod(folder / "copy", mongod))
            maintenance = Maintenance(plan.program, rig.uris, copy.uri, folder, clients, rig.watch)
        async with asyncio.TaskGroup() as tasks:
            for loop in [*clients.loops, *(devices.loops if devices else ())]:
                tasks.create_task(loop())
            if maintenance:
                tasks.create_task(maintenance.run(Random(plan.seed)))
            outcome.faults = await _inject(rig, kinds, plan.faults, random)
            clients.stopping = True
            outcome.settled_after = await _until_the_watermark_moves(clients)
        ended = time.time()
        await _until_the_watermark_moves(clients)
        final = await _final_read(clients, waits_for_subscriber=plan.program == CURRENT)
        if devices:
            outcome.violations += await devices.violations(_SETTLE_WITHIN)
        if maintenance:
            await maintenance.finish()
        outcome.violations += violations(clients.history, final, ended)
        # Only now, since opening the store also finishes abandoned commits.
        async with open_deployment(rig.uris[0], Settings(database=DATABASE, manual_placement=True)) as deployment:
            outcome.violations += [f"check: {each}" async for each in Checker(await deployment.repository()).faults()]
    logs = [each for server in rig.servers for each in server.logs]
    (folder / "servers.log").write_text("\n".join(logs))
    outcome.violations += [f"log: {each[each.index('Traceback') :][:3000]}" for each in logs if "Traceback" in each]
    outcome.recovered = sum(each.count("Finished the interrupted capture") for each in logs)
    outcome.in_mid_commit = rig.watch.in_mid_commit
    return outcome


@asynccontextmanager
async def _subscribed(clients: Clients) -> AsyncIterator[None]:
    receiver = web.ServerRunner(web.Server(clients.receive))
    await receiver.setup()
    try:
        await web.TCPSite(receiver, "127.0.0.1", port := free_port()).start()
        subscription = {"dest": f"http://127.0.0.1:{port}/", "stream": True}
        await clients.call("subscriptions", "POST", "/queries/SimpleEventQuery/subscriptions", json=subscription)
        yield
    finally:
        await receiver.cleanup()


async def _inject(rig: Rig, kinds: set[Kind], count: int, random: Random) -> Counter[Kind]:
    """Each kind in turn, in a shuffled order."""
    done, possible = Counter[Kind](), [kind for kind in rig.faults if kind in kinds]
    while possible:
        for kind in random.sample(possible, len(possible)):
            await asyncio.sleep(random.uniform(0.3, 1.5))
            start = time.monotonic()
            if await rig.faults[kind]():
                done[kind] += 1
                log.info("Fault %d of %d, in %.0f s: %s", done.total(), count, time.monotonic() - start, kind)
            if done.total() == count:
                return done
    return done


async def _until_the_watermark_moves(clients: Clients) -> float:
    start = time.time()
    while time.time() - start < _SETTLE_WITHIN:
        if (read := await clients.read(range(0), 1)) and read.watermark > start:
            break
        await asyncio.sleep(0.1)
    return time.time() - start


async def _final_read(clients: Clients, waits_for_subscriber: bool) -> Read:
    """With a broken store, the subscriber may never catch up."""
    async with asyncio.timeout(10 * _SETTLE_WITHIN):
        while not (final := await clients.read(clients.history.all_numbers, 10_000)):
            pass
    with suppress(TimeoutError):
        async with asyncio.timeout(3 * _SETTLE_WITHIN if waits_for_subscriber else 0):
            while not set(final.events) <= set(clients.history.delivered):
                await asyncio.sleep(0.5)
    return final
