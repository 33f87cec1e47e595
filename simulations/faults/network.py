"""Network partitions between MongoDB's processes, in a network namespace of their own. It needs root and nftables.

All of them are on loopback, so an address does not say who sent a packet. Each process runs with its port as its
group ID, and the packet filter notes which group opened each connection.
"""

import ctypes
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

_CLONE_NEWNET = 0x40000000
_TABLE = """table ip faults {
    set opened { typeof meta skgid . tcp sport . tcp dport; flags dynamic; size 1000000; }
    chain noting {
        type filter hook output priority 0;
        tcp flags == syn add @opened { meta skgid . tcp sport . tcp dport }
    }
    chain out { type filter hook output priority 1; }
}"""
_WRAPPER = """#!/bin/sh
port=$(printf '%s\\n' "$@" | sed -n 's/^--port=//p')
exec setpriv --regid "${{port:-0}}" --keep-groups --pdeathsig keep '{program}' "$@"
"""


@contextmanager
def own_network() -> Iterator[None]:
    """Moves this thread, and what it starts, into a new namespace that has only loopback. Raises OSError."""
    if sys.platform != "linux" or not all(map(shutil.which, ("ip", "nft", "setpriv"))):
        raise OSError("a partition needs Linux, iproute2 and nftables")
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open("rb") as home:
        if libc.unshare(_CLONE_NEWNET):
            raise OSError(f"this user may not make a network namespace: {os.strerror(ctypes.get_errno())}")
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            _nft(_TABLE)
            yield
        finally:
            libc.setns(home.fileno(), _CLONE_NEWNET)


def marked_programs(programs: Path, folder: Path) -> Path:
    """Fills `folder` with a mongod and a mongos that can be cut off."""
    folder.mkdir()
    for name in ("mongod", "mongos"):
        (folder / name).write_text(_WRAPPER.format(program=programs / name))
        (folder / name).chmod(0o755)
    return folder


@contextmanager
def partition(one: Collection[int], other: Collection[int]) -> Iterator[None]:
    """Drops all that the processes on these ports send to each other. Use it only inside `own_network`."""
    for callers, called in ((one, other), (other, one)):
        _nft(f"add rule ip faults out tcp flags == syn meta skgid {_set(callers)} tcp dport {_set(called)} drop")
    # An open connection is cut by its ports. The group does not show in replies, or in what a closed socket repeats.
    across = [
        f"{source} . {target}, {target} . {source}"
        for group, source, target in _opened()
        if (group in one and target in other) or (group in other and target in one)
    ]
    if across:
        _nft(f"add rule ip faults out tcp sport . tcp dport {_set(across)} drop")
    try:
        yield
    finally:
        _nft("flush chain ip faults out")


def _opened() -> list[list[int]]:
    """For each connection so far, the group that opened it, and its two ports."""
    listing = json.loads(subprocess.check_output(["nft", "--json", "list set ip faults opened"]))
    return [each["concat"] for each in listing["nftables"][1]["set"].get("elem", ())]


def _set(elements: Collection[object]) -> str:
    return "{ " + ", ".join(map(str, elements)) + " }"


def _nft(commands: str) -> None:
    subprocess.run(["nft", "--file", "-"], input=f"{commands}\n", text=True, check=True)
