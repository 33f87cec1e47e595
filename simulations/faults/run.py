"""One fault run, from start to verdict."""

import asyncio
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from random import Random

import aiohttp
from aiohttp import web

from epcis_repo.localdb.ports import free_port
from epcis_repo.model.times import format_utc
from epcis_repo.operations.check import Checker
from epcis_repo.settings import Settings
from epcis_repo.store.deployment import open_deployment
from simulations.faults.clients import Clients
from simulations.faults.history import SPAN, History, Read
from simulations.faults.rig import Rig, open_rig
from simulations.faults.rules import violations
from simulations.faults.watch import DATABASE
from simulations.harness import COMMAND

BROKEN = [sys.executable, "-m", "simulations.faults.broken"]
_SETTLE_WITHIN = 120  # seconds


@dataclass
class Outcome:
    faults: Counter[str]
    in_mid_commit: int
    recovered: int  # commits that another process finished
    history: History
    events: int
    settled_after: float  # seconds from the last fault until the watermark had passed it
    violations: list[str]


async def run(count: int, seed: int, replicas: int = 0, broken: bool = False) -> Outcome:
    random, timeout = Random(seed), aiohttp.ClientTimeout(total=90)
    with tempfile.TemporaryDirectory() as folder:
        async with (
            open_rig(Path(folder), replicas, BROKEN if broken else COMMAND, random) as (rig, uri),
            aiohttp.ClientSession(timeout=timeout) as session,
        ):
            clients = Clients(session, rig.urls, Random(seed))
            receiver = web.ServerRunner(web.Server(clients.receive))
            await receiver.setup()
            await web.TCPSite(receiver, "127.0.0.1", port := free_port()).start()
            subscription = {"dest": f"http://127.0.0.1:{port}/", "stream": True}
            await clients.call("subscriptions", "POST", "/queries/SimpleEventQuery/subscriptions", json=subscription)
            async with asyncio.TaskGroup() as tasks:
                for work in (*[clients.write] * 3, *[clients.keep_reading] * 2):
                    tasks.create_task(work())
                faults = await _inject(rig, count, random)
                clients.stopping = True
                settled_after = await _until_the_watermark_moves(clients)
            ended = format_utc(datetime.now(UTC))
            await _until_the_watermark_moves(clients)
            final = await _final_read(clients, broken)
            found = list(violations(clients.history, final, ended))
            # Only now, since opening the store also finishes abandoned commits.
            async with open_deployment(uri, Settings(database=DATABASE, manual_placement=True)) as deployment:
                found += [f"check: {fault}" async for fault in Checker(await deployment.repository()).faults()]
            await receiver.cleanup()
    found += [f"log: {log[log.index('Traceback') :][:3000]}" for log in rig.logs if "Traceback" in log]
    recovered = sum(log.count("Finished the interrupted capture") for log in rig.logs)
    return Outcome(faults, rig.in_mid_commit, recovered, clients.history, len(final.events), settled_after, found)


async def _inject(rig: Rig, count: int, random: Random) -> Counter[str]:
    """Each kind in turn, in a shuffled order."""
    done = Counter[str]()
    while True:
        for name in random.sample(list(rig.faults), len(rig.faults)):
            await asyncio.sleep(random.uniform(0.3, 1.5))
            done[name] += await rig.faults[name]()
            if done.total() == count:
                return done


async def _until_the_watermark_moves(clients: Clients) -> float:
    start, now = time.monotonic(), format_utc(datetime.now(UTC))
    while time.monotonic() - start < _SETTLE_WITHIN:
        if (read := await clients.read(range(0), 1)) and read.watermark > now:
            break
        await asyncio.sleep(0.1)
    return time.monotonic() - start


async def _final_read(clients: Clients, broken: bool) -> Read:
    """Also gives the subscriber time to catch up. With a broken store it never may."""
    async with asyncio.timeout(10 * _SETTLE_WITHIN):
        while not (final := await clients.read(range((len(clients.history.documents) + 1) * SPAN), 10_000)):
            pass
    with suppress(TimeoutError):
        async with asyncio.timeout(0 if broken else 3 * _SETTLE_WITHIN):
            while len(set(clients.history.delivered)) < len(final.events):
                await asyncio.sleep(0.5)
    return final
