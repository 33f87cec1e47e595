import asyncio
import os
from contextlib import closing
from pathlib import Path

import pytest

from epcis_repo.services.workers import Workers


@pytest.mark.slow
async def test_long_jobs_leave_a_worker_for_short_ones(tmp_path):
    os.mkfifo(gate := tmp_path / "gate")
    with closing(Workers(2, os.getpid)) as workers:
        blocked = [asyncio.create_task(workers.run_long(Path.read_bytes, gate)) for _ in range(2)]
        await asyncio.sleep(0)
        try:
            assert await asyncio.wait_for(workers.run(abs, -1), 30) == 1
        finally:
            for job in blocked:
                await asyncio.to_thread(gate.write_bytes, b"")
                await job
