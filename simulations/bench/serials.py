"""The rows about random serial numbers, on a mongod whose cache is far smaller than the index of keys."""

from collections.abc import Iterator
from contextlib import closing
from random import Random
from statistics import mean

import psutil
from pymongo import MongoClient

from epcis_repo.store.directory.state import FIELD
from epcis_repo.store.schema import LEDGER, META
from simulations import pharma
from simulations.bench.capturing import Serve
from simulations.bench.querying import bytes_an_event, in_turn
from simulations.bench.rig import Row, lasting_rate
from simulations.harness import connect, request
from simulations.volume.lookups import Q2
from simulations.volume.rig import Repository
from simulations.workload import Document

_STAGES = 4
_SMALL_LOTS = 50
_LOOK_UPS = 500


def rows(serve: Serve, client: MongoClient[Document], units: int) -> Iterator[Row]:
    status, shape = client.admin.command("serverStatus"), pharma.LOTS
    mongod, lots = psutil.Process(status["pid"]), units // _STAGES // shape.units
    client.admin.command("setParameter", wiredTigerEngineRuntimeConfig="cache_size=256M")
    with serve("serials") as server, serve("fewSerials") as other:
        large, small, rates, costs = Repository(server, shape), Repository(other, shape), [], []
        lasting_rate(other, small.documents(_SMALL_LOTS * shape.events))
        for _ in range(_STAGES):
            bodies, before = list(large.documents(lots * shape.events)), sum(mongod.cpu_times()[:2])
            rates.append(lasting_rate(server, bodies) * shape.units / shape.events)
            client.admin.command("fsync")
            costs.append((sum(mongod.cpu_times()[:2]) - before) / (lots * shape.units) * 1e6)
        at = f"at {large.units:,} units"
        yield Row(f"Random serial numbers with the views {at}, a second; at first", rates[-1], rates[0], ">= 0.8")
        yield Row(f"mongod's work for a unit {at}, µs; at first", costs[-1], costs[0], "<= 1.3")
        disk = bytes_an_event(client.serials) * shape.events / shape.units
        yield Row("Disk a unit, with all else, bytes", disk, goal="<= 150")
        yield from _look_ups(large, small, client)
    cache = status["wiredTiger"]["cache"]["maximum bytes configured"]
    client.admin.command("setParameter", wiredTigerEngineRuntimeConfig=f"cache_size={int(cache)}")


def _look_ups(large: Repository, small: Repository, client: MongoClient[Document]) -> Iterator[Row]:
    paths = [list(map(Q2.path, each.some_lots(Random(1), _LOOK_UPS))) for each in (large, small)]
    (at_large, _), (at_small, _) = in_turn((large.server, paths[0]), (small.server, paths[1]))
    yield Row(f"A look-up of one unit, ms; at {small.units:,} units", at_large, at_small, "<= 2")
    seeks = []
    for repository, some, database in zip((large, small), paths, (client.serials, client.fewSerials), strict=True):
        with closing(connect(repository.server.url)) as connection:
            plans = [request(connection, "GET", path.replace("/events", "/explain")) for path in some[:30]]
        runs = (database[META].find_one(LEDGER) or {})[FIELD]["runs"]
        seeks.append(mean(each["keysRead"] for each in plans) + len(runs))
    yield Row("Its index keys and blocks of the directory; at that small size", seeks[0], seeks[1])
