"""Routers of a fault run's own, one for each server. The test cluster's router is left for looking on."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from epcis_repo.localdb.ports import free_port
from epcis_repo.localdb.processes import MongoProcess
from simulations.faults.skewed_clock import SkewedClock


class Router:
    """A mongos with a clock of its own."""

    def __init__(self, program: Path, config_address: str, folder: Path) -> None:
        self.port = free_port()
        self.uri = f"mongodb://127.0.0.1:{self.port}"
        self.clock = SkewedClock(folder)
        self.process = MongoProcess(program, folder, ["--configdb", config_address], self.port, self.clock.environment)


@asynccontextmanager
async def running_routers(program: Path, config_address: str, folder: Path) -> AsyncIterator[list[Router]]:
    async with AsyncExitStack() as stack:
        routers = []
        for number in range(2):
            routers.append(router := Router(program, config_address, folder / f"router{number}"))
            stack.push_async_callback(router.process.stop, kill=True)
            await router.process.start()
        yield routers
