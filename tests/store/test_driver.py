import asyncio

import pytest
from pymongo.errors import ServerSelectionTimeoutError

from epcis_repo.store.connection import connect
from simulations.harness import free_port


async def test_work_that_is_cancelled_twice_while_it_waits_for_a_server_does_not_lock_the_driver():
    """The driver's own half-second time-out counts as one of the two, if ours falls in the same moment."""
    client = connect(f"mongodb://127.0.0.1:{free_port()}/?serverSelectionTimeoutMS=300", 5)
    waiting = [asyncio.create_task(client.admin.command("ping")) for _ in range(3)]
    await asyncio.sleep(0.1)
    for _ in range(2):
        for task in waiting:
            task.cancel()
        await asyncio.sleep(0)
    await asyncio.gather(*waiting, return_exceptions=True)
    with pytest.raises(ServerSelectionTimeoutError):
        await asyncio.wait_for(client.admin.command("ping"), 20)
    await client.close()
