"""One MongoDB process, with a folder for its log and its process ID file."""

import asyncio
import json
import logging
import os
import subprocess
import sys
from collections.abc import Awaitable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from epcis_repo.model.errors import SetupError
from epcis_repo.processes import how_it_ended

START_SECONDS = 300  # recovery after a crash replays the journal
STOP_SECONDS = 60
# Older releases leak memory contents through compressed messages (CVE-2025-14847), and nothing local gains from them.
COMMON_ARGUMENTS = ("--nounixsocket", "--networkMessageCompressors", "disabled", "--quiet")

log = logging.getLogger(__name__)


def tied_to_parent(command: Sequence[str]) -> list[str]:
    """A command line that runs `command`, and on Linux has it sent SIGTERM when the thread that started it ends."""
    return [sys.executable, "-I", "-S", str(Path(__file__).with_name("launcher.py")), str(os.getpid()), *command]


class MongoProcess:
    """A mongod or a mongos that this program starts and stops."""

    def __init__(
        self,
        program: Path,
        folder: Path,
        arguments: Sequence[str],
        address: Path | int,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        """`address` is the Unix socket, or the loopback port, to listen on."""
        where = (
            ["--bind_ip", str(address)] if isinstance(address, Path) else ["--bind_ip=127.0.0.1", f"--port={address}"]
        )
        self._command = [str(program), *where, *COMMON_ARGUMENTS, *arguments]
        self._environment = environment or {}
        self._pid_file = folder / f"{program.name}.pid"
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
        await stop_leftover(self._pid_file)
        if self.log_path.exists():
            self.log_path.replace(self.log_path.with_suffix(".previous.log"))
        with self.log_path.open("wb") as output:
            # A session of its own keeps Ctrl-C from stopping it before the server has finished its work.
            self._process = subprocess.Popen(
                tied_to_parent(self._command),
                cwd=self._pid_file.parent,  # which is how `stop_leftover` knows it
                env={**os.environ, **self._environment},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._pid_file.write_text(f"{self.pid}\n")
        for _ in range(START_SECONDS * 20):
            await asyncio.sleep(0.05)
            if not self.running:
                raise SetupError(f"MongoDB did not start: {self.complaint()}. Its log is {self.log_path}.")
            # Its own word, since an open port could be another program's.
            if b'"Waiting for connections"' in self.log_path.read_bytes():
                return
        raise SetupError(f"MongoDB did not start within {START_SECONDS} s. Its log is {self.log_path}.")

    async def stop(self, *, kill: bool = False) -> None:
        """Also call it for one that has died, so that its process ID file does not come to name another process."""
        if self._process is None:
            return
        if kill:
            self._process.kill()
        if self.running:
            await _end(psutil.Process(self.pid))
        self._process.wait()
        self._pid_file.unlink(missing_ok=True)

    async def keep_running(self) -> None:
        """Starts it again whenever it dies. Runs until it is cancelled."""
        while True:
            await asyncio.sleep(0.5)
            if not self.running:
                log.warning("MongoDB stopped unasked (%s); starting it again.", self.complaint())
                try:
                    await self.start()
                except (SetupError, OSError) as error:
                    log.error("%s", error)
                    await asyncio.sleep(5)

    def complaint(self) -> str:
        """Why it has ended."""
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
        return f"it {how_it_ended(self._process.returncode)}"


async def all_of(*steps: Awaitable[None]) -> None:
    """Runs them together. A failure is raised only when all have ended, so that none starts a process afterwards."""
    for outcome in await asyncio.gather(*steps, return_exceptions=True):
        if outcome is not None:
            raise outcome


async def stop_leftover(pid_file: Path) -> None:
    """Stops the process that a killed server left, but not another that has got its ID since."""
    with suppress(OSError, ValueError, TypeError, psutil.Error):
        recorded = json.loads(pid_file.read_text())
        if isinstance(recorded, list):  # release 0.1.0 wrote the ID and the start time
            process = psutil.Process(recorded[0])
            is_ours = abs(process.create_time() - recorded[1]) < 2
        else:
            process = psutil.Process(recorded)
            is_ours = pid_file.parent.samefile(process.cwd())
        if is_ours and COMMON_ARGUMENTS[1] in process.cmdline():
            log.info("Stopping the MongoDB process %d, which an earlier run left.", process.pid)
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
