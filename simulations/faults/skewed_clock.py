"""Skews the clock of single processes, on Linux. It needs a C compiler."""

import shutil
import struct
import subprocess
import sys
from datetime import timedelta
from pathlib import Path


def can_skew() -> bool:
    return sys.platform == "linux" and shutil.which("cc") is not None


class SkewedClock:
    """The clock of the processes that are started with `environment`."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir(exist_ok=True)
        library, self._file = directory / "skewed_clock.so", directory / "skew"
        subprocess.run(["cc", "-shared", "-fPIC", "-O2", "-o", library, Path(__file__).with_suffix(".c")], check=True)
        self._file.write_bytes(bytes(8))
        self.environment = {"LD_PRELOAD": str(library), "SKEWED_CLOCK_FILE": str(self._file)}

    def set(self, skew: timedelta) -> None:
        with self._file.open("r+b") as file:  # in place, since the processes have mapped it
            file.write(struct.pack("q", int(skew.total_seconds())))
