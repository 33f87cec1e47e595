"""A server on a mongod whose fail points can be set."""

import asyncio
from contextlib import contextmanager

from pymongo import MongoClient

from epcis_repo.localdb.binaries import find_mongod
from simulations.harness import Running


@contextmanager
def server_with_fail_points(folder):
    (wrapper := folder / "mongod").write_text(
        f'#!/bin/sh\nexec "{asyncio.run(find_mongod()).path}" --setParameter enableTestCommands=1 "$@"\n'
    )
    wrapper.chmod(0o755)
    with (
        Running("serve", "--port", 0, "--data-dir", folder / "data", "--mongod", wrapper) as running,
        MongoClient((folder / "data/mongod.uri").read_text()) as client,
    ):
        yield running, client
