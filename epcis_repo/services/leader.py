"""Work that only one server does at a time."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

from epcis_repo.concurrency import being_cancelled, in_background, rest
from epcis_repo.model.errors import UnavailableError

log = logging.getLogger(__name__)


async def while_holding(
    take: Callable[[], Awaitable[object]],
    work: Callable[[], Coroutine[Any, Any, None]],
    release: Callable[[], Awaitable[None]],
) -> None:
    """Runs `work` while `take` renews a lease, and starts it afresh when its answer changes. It never returns."""
    try:
        while not being_cancelled():
            try:
                if held := await take():
                    async with in_background(work()) as tasks:
                        while not (await asyncio.wait(tasks, timeout=1))[0] and await take() == held:
                            if being_cancelled():
                                return
                    continue
            except UnavailableError:  # the upkeep reports it
                pass
            except Exception:
                log.exception("Work behind the watermark failed, and will be tried again.")
                await rest(10)
            await rest(1)
    finally:
        with suppress(UnavailableError, TimeoutError):
            await asyncio.wait_for(release(), 3)
