"""Work that only one server does at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

from epcis_repo.concurrency import being_cancelled, in_background, sleep_unless_cancelled
from epcis_repo.jobs import note_failure
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.coordination.activity import Activity


async def while_holding(
    take: Callable[[], Awaitable[object]],
    work: Callable[[], Coroutine[Any, Any, None]],
    release: Callable[[], Awaitable[None]],
    activity: Activity,
) -> None:
    """Runs `work` while `take` renews a lease, and starts it afresh when its answer changes. It never returns."""
    try:
        while not being_cancelled():
            try:
                if held := await take():
                    async with in_background(work()) as [task]:
                        while await _outlasts_a_pause(task, activity) and await take() == held:
                            if being_cancelled():
                                return
                    continue
            except Exception as error:  # the lease is kept, so that `check` sees who is failing
                note_failure(error)
                if not isinstance(error, UnavailableError):
                    await sleep_unless_cancelled(2)
            await activity.pause(1)
    finally:
        with suppress(UnavailableError, TimeoutError):
            await asyncio.wait_for(release(), 3)


async def _outlasts_a_pause(task: "asyncio.Task[None]", activity: Activity) -> bool:
    async with in_background(activity.pause(1)) as pausing:
        await asyncio.wait([task, *pausing], return_when=asyncio.FIRST_COMPLETED)
    return not task.done()
