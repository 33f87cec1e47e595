"""How much more memory this process and its children may take."""

from contextlib import suppress
from pathlib import Path

import psutil

_GROUP = Path("/sys/fs/cgroup")


def spare_bytes() -> int:
    """A container sees all of its host's memory, whatever its limit. Files that it has cached can be given back."""
    spare: int = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # "max" stands for no limit
        limit, used = (int((_GROUP / name).read_text()) for name in ("memory.max", "memory.current"))
        counts = dict(line.split() for line in (_GROUP / "memory.stat").read_text().splitlines())
        spare = min(spare, limit - used + int(counts["inactive_file"]))
    return spare
