"""Asks a cluster's members themselves how they are, since a router says nothing of a member that is down."""

import asyncio
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl

from pymongo import AsyncMongoClient
from pymongo.errors import PyMongoError

from epcis_repo.store.connection import Client

ANSWER_TIMEOUT_SECONDS = 2
PRIMARY = "primary"


@dataclass(frozen=True)
class Member:
    """One mongod of a replica set."""

    address: str
    role: str | None  # None if it does not answer

    @property
    def port(self) -> int:
        return int(self.address.rpartition(":")[2])


def addresses_in(replica_set: str) -> list[str]:
    """From MongoDB's form, name/host:port,host:port."""
    return replica_set.rpartition("/")[2].split(",")


def connect_to_member(address: str, cluster_uri: str) -> Client:
    """With the cluster's TLS options, and with no credentials, since a shard does not know the cluster's users."""
    given = parse_qsl(cluster_uri.partition("?")[2])
    options: dict[str, Any] = {name: value for name, value in given if name.lower().startswith(("tls", "ssl"))}
    if cluster_uri.startswith("mongodb+srv:") and not {"tls", "ssl"} & options.keys():
        options["tls"] = True
    return AsyncMongoClient(address, directConnection=True, timeoutMS=ANSWER_TIMEOUT_SECONDS * 1000, **options)


async def members_at(addresses: list[str], cluster_uri: str) -> list[Member]:
    return await asyncio.gather(*(_member_at(address, cluster_uri) for address in addresses))


async def _member_at(address: str, cluster_uri: str) -> Member:
    try:
        async with aclosing(connect_to_member(address, cluster_uri)) as client:
            hello = await client.admin.command("hello")
    except PyMongoError:
        return Member(address, None)
    for flag, role in (("isWritablePrimary", PRIMARY), ("secondary", "secondary"), ("arbiterOnly", "arbiter")):
        if hello.get(flag):
            return Member(address, role)
    return Member(address, "recovering")
