"""A test cluster's record of its replica sets. Ports are chosen once, since the sets store them."""

import json
from collections.abc import Collection
from pathlib import Path

from epcis_repo.localdb.directories import MEMBERS, holds_cluster
from epcis_repo.localdb.files import write_whole
from epcis_repo.localdb.ports import free_port
from epcis_repo.model.errors import SetupError

CONFIG = "config"
ROUTER = "mongos"
DEFAULT_SHARDS = 3
MAX_SHARDS = 16

Ports = dict[str, list[int]]  # each set's members', by its name


def member_name(replica_set: str, number: int) -> str:
    """It is also the name of the member's folder."""
    return f"{replica_set}-{number}"


def read_ports(directory: Path) -> Ports:
    if not holds_cluster(directory):
        raise SetupError(f"There is no test cluster in {directory}. Name its directory with --data-dir.")
    ports: Ports = json.loads((directory.expanduser() / MEMBERS).read_text())
    return ports


def write_ports(directory: Path, ports: Ports) -> None:
    write_whole(directory / MEMBERS, json.dumps(ports))


def with_new_set(ports: Ports, name: str, members: int, reserved: Collection[int]) -> Ports:
    taken = [*reserved, *(port for each in ports.values() for port in each)]
    for _ in range(members):
        taken.append(free_port(taken))
    return ports | {name: taken[-members:]}


def ports_for(directory: Path, shards: int | None, replicas: int | None, router_port: int) -> Ports:
    """Those of the cluster in the directory, which must be of this size, or else of a new one."""
    if not holds_cluster(directory):
        ports = with_new_set({}, CONFIG, 1, [router_port])
        for number in range(shards or DEFAULT_SHARDS):
            ports = with_new_set(ports, f"shard{number + 1}", replicas or 1, [router_port])
        write_ports(directory, ports)
    ports = read_ports(directory)
    sizes = [len(members) for name, members in ports.items() if name != CONFIG]
    if shards not in (None, len(sizes)) or replicas not in (None, sizes[0]):
        raise SetupError(
            f"{directory} holds a cluster with --shards {len(sizes)} --replicas {sizes[0]}. Leave those flags out, "
            "or choose another --data-dir. `epcis-repo cluster add-shard` grows a running cluster."
        )
    return ports
