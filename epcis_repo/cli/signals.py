"""Runs a command that lasts until it is told to stop."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from epcis_repo.cli.logs import start_logging
from epcis_repo.concurrency import being_cancelled

T = TypeVar("T")


def run_until_stopped(work: Callable[[], Coroutine[Any, Any, None]], log_json: bool = False) -> None:
    """SIGINT or SIGTERM cancels `work`, once, so that nothing interrupts its cleaning up."""
    start_logging(log_json)

    async def main() -> None:
        task, loop = asyncio.create_task(work()), asyncio.get_running_loop()
        stopping = asyncio.Event()
        task.add_done_callback(lambda _: stopping.set())

        def stop(*_: object) -> None:
            if not loop.is_closed():  # or the process is already on its way out
                loop.call_soon_threadsafe(stopping.set)

        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            # Under nohup, a hang-up stays ignored.
            if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
                signal.signal(getattr(signal, name), stop)
        await stopping.wait()
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    with asyncio.Runner(loop_factory=_loop_factory()) as runner:
        runner.run(main())


async def until_stopped() -> None:
    if not being_cancelled():
        await asyncio.Future()


def run_interruptibly(work: Coroutine[Any, Any, T]) -> T:
    """After SIGTERM, it cleans up as after Ctrl-C."""
    with ExitStack() as stack:
        with suppress(ValueError):  # only the main thread has signals
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        return asyncio.run(work)


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop] | None:
    try:
        import uvloop
    except ImportError:
        return None
    return uvloop.new_event_loop
