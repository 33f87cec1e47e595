"""One MongoDB process, with a folder for its log and its record of who it is."""

import asyncio
import json
import logging
import os
import subprocess
import sys
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from epcis_repo.model.errors import SetupError

START_SECONDS = 300  # recovery after a crash replays the journal
STOP_SECONDS = 60
# 6.0.5 leaks memory contents through zlib-compressed messages (CVE-2025-14847), and nothing local gains from them.
COMMON_ARGUMENTS = ("--nounixsocket", "--networkMessageCompressors", "disabled", "--quiet")

log = logging.getLogger(__name__)


def tied_to_parent(command: Sequence[str]) -> list[str]:
    """A command line that runs `command`, and on Linux has it sent SIGTERM when the thread that started it ends."""
    return [sys.executable, "-I", "-S", str(Path(__file__).with_name("launcher.py")), str(os.getpid()), *command]


class MongoProcess:
    def __init__(self, program: Path, folder: Path, arguments: Sequence[str], address: Path | int) -> None:
        """`address` is the Unix socket, or the loopback port, to listen on."""
        where = (
            ["--bind_ip", str(address)] if isinstance(address, Path) else ["--bind_ip=127.0.0.1", f"--port={address}"]
        )
        self._command = [str(program), *where, *COMMON_ARGUMENTS, *arguments]
        self._address = address
        self._record = folder / f"{program.name}.pid"
        self.log_path = folder / f"{program.name}.log"
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    async def start(self) -> None:
        """Returns once it takes connections."""
        await stop_leftover(self._record)
        if self.log_path.exists():
            self.log_path.replace(self.log_path.with_suffix(".previous.log"))
        with self.log_path.open("wb") as output:
            # A session of its own keeps Ctrl-C from stopping it before the server has finished its work.
            self._process = subprocess.Popen(
                tied_to_parent(self._command),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._record.write_text(json.dumps([self.pid, psutil.Process(self.pid).create_time()]))
        for _ in range(START_SECONDS * 20):
            await asyncio.sleep(0.05)
            if not self.running:
                raise SetupError(f"MongoDB did not start: {self._complaint()}. Its log is {self.log_path}.")
            # Its own word, since an open port could be another program's.
            if b'"Waiting for connections"' in self.log_path.read_bytes():
                return
        raise SetupError(f"MongoDB did not start within {START_SECONDS} s. Its log is {self.log_path}.")

    async def stop(self) -> None:
        if self._process is None:
            return
        if self.running:
            await _end(psutil.Process(self.pid))
        self._process.wait()
        self._record.unlink(missing_ok=True)

    async def keep_running(self) -> None:
        """Starts it again whenever it dies. Runs until it is cancelled."""
        while True:
            await asyncio.sleep(0.5)
            if not self.running:
                log.warning("MongoDB stopped unasked (%s); starting it again.", self._complaint())
                try:
                    await self.start()
                except (SetupError, OSError) as error:
                    log.error("%s", error)
                    await asyncio.sleep(5)

    def _complaint(self) -> str:
        assert self._process is not None
        with suppress(OSError), self.log_path.open("rb") as file:
            file.seek(max(0, self.log_path.stat().st_size - 2**20))
            for line in file.read().decode(errors="replace").splitlines():
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    if entry["s"] in ("E", "F"):
                        detail = entry.get("attr", {}).get("error", "")
                        detail = detail.get("errmsg", "") if isinstance(detail, dict) else detail
                        return f"{entry['msg']}: {detail}"[:400].rstrip(":. ")
        code = self._process.returncode
        return f"it was ended by signal {-code}" if code < 0 else f"it exited with status {code}"


async def all_of(*steps: Awaitable[None]) -> None:
    """Runs them together. A failure is raised only when all have ended, so that none starts a process afterwards."""
    for outcome in await asyncio.gather(*steps, return_exceptions=True):
        if outcome is not None:
            raise outcome


async def stop_leftover(record: Path) -> None:
    """Stops the process that a killed server left. Its start time tells it from another that got its ID since."""
    with suppress(OSError, ValueError, TypeError, psutil.Error):
        pid, started = json.loads(record.read_text())
        process = psutil.Process(pid)
        if abs(process.create_time() - started) < 2 and COMMON_ARGUMENTS[1] in process.cmdline():
            log.info("Stopping the MongoDB process %d, which an earlier run left.", pid)
            await _end(process)


async def _end(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        process.terminate()
        process.resume()  # a stopped process would not see the signal
        for step in range(STOP_SECONDS * 20 + 100):
            # A zombie's other threads may still hold its files and its port.
            if not process.is_running() or (process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1):
                return
            if step == STOP_SECONDS * 20:
                process.kill()
            await asyncio.sleep(0.05)
