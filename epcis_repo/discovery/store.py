"""A Discovery Service's index: a row for each object that a notice names, keyed and sharded by that object."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from hashlib import sha256

import msgspec
from msgspec.structs import replace

from epcis_repo.discovery.model import Notice, Publisher
from epcis_repo.history.evidence import Lookup
from epcis_repo.history.identity import identity
from epcis_repo.history.records import Record, record_of
from epcis_repo.model.events.event import Event
from epcis_repo.model.events.object_roles import CONTAINING, Role
from epcis_repo.model.events.withdrawals import Marks, all_withdrawn
from epcis_repo.model.times import format_nanoseconds, parse_instant
from epcis_repo.store.connection import Document, insert_new, to_stored
from epcis_repo.store.events.ids import DIGEST_BYTES, ID_BYTES, id_range, time_key, time_of_id
from epcis_repo.store.schema import DISCOVERY, PUBLISHERS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.shards import is_cluster, shard


class DiscoveryIndex:
    """The stored notices, and who may publish them."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._rows = session.database[DISCOVERY]
        self._publishers = session.database[PUBLISHERS]

    async def prepare(self) -> None:
        async with self._session.translating_errors():
            if await is_cluster(self._session.database):
                await shard(self._rows, {"object": "hashed"})
            await self._rows.create_index(["object", "roles", "key"])

    async def register(self, publisher: Publisher) -> None:
        async with self._session.translating_errors():
            await self._publishers.replace_one({"_id": publisher.public_key}, to_stored(publisher), upsert=True)

    async def publishers(self, *keys: str) -> dict[str, Publisher]:
        async with self._session.translating_errors():
            cursor = self._publishers.find({"_id": {"$in": keys}} if keys else {})
            return {each["_id"]: msgspec.convert(each, Publisher) async for each in cursor}

    async def add(self, notices: Sequence[Notice]) -> None:
        """A row's _id follows from its notice, so one that is sent again adds nothing."""
        rows = [row for notice in notices for row in _rows(notice)]
        async with self._session.translating_errors():
            await insert_new(self._rows, rows)

    async def trusted(self) -> dict[str, str]:
        """The addresses of the publishers that are not revoked, by their keys."""
        return {key: each.url for key, each in (await self.publishers()).items() if not each.revoked}

    async def source(self, budget: int) -> "IndexRecords":
        return IndexRecords(self._session, await self.trusted(), budget)


def _rows(notice: Notice) -> Iterator[Document]:
    """A row holds only its own object and that one's parent, or a load of n objects would take n times n."""
    key = time_key(parse_instant(notice.event_time)) + sha256(msgspec.msgpack.encode(notice)).digest()[:DIGEST_BYTES]
    object_roles = [Role.CHILD if notice.type in CONTAINING else Role.EPC]
    if notice.type == "ObjectEvent" and notice.action == "DELETE":
        object_roles.append(Role.ENDED)
    roles = defaultdict[str, list[Role]](list)
    for name in notice.objects:
        roles[name] += object_roles
    if notice.parent:
        roles[notice.parent] += [Role.PARENT, Role.ENDED] if notice.empties else [Role.PARENT]
    for name in notice.inputs:
        roles[name].append(Role.INPUT)
    for name in notice.outputs:
        roles[name].append(Role.OUTPUT)
    shared = {
        "key": key,
        **{name: getattr(notice, name) for name in ("publisher", "type", "action", "parent", "marks", "withdraws")},
    }
    for name, some in roles.items():
        own = {"object": identity(name), "spelled": name, "roles": [role.value for role in some]}
        yield {"_id": key + sha256(name.encode()).digest()[:8], **own, **shared}


class IndexRecords:
    """The notices as a source for a trace, for one request."""

    def __init__(self, session: Session, trusted: dict[str, str], budget: int) -> None:
        self._session = session
        self._trusted = trusted
        self._budget = budget
        self.cut_short = False

    async def records(self, lookups: Sequence[Lookup]) -> list[Record]:
        branches = [
            {
                "object": {"$in": list(map(identity, names))},
                "roles": {"$in": [r.value for r in roles]},
                "key": id_range(start, end),
            }
            for names, roles, start, end in lookups
        ]
        limit = max(self._budget, 0) + 1
        async with self._session.translating_errors():
            options = {"limit": limit, "batch_size": limit + 1, "max_time_ms": self._session.timeout_ms}
            rows = (
                await self._session.database[DISCOVERY].find({"$or": branches}, **options).to_list() if branches else []
            )
        self.cut_short |= len(rows) == limit
        self._budget -= len(rows)
        kept = _standing([row for row in rows if row["publisher"] in self._trusted])
        return list(map(self._record, kept))

    def _record(self, row: Document) -> Record:
        def if_in(*roles: Role) -> tuple[str, ...]:
            return (row["spelled"],) if any(role.value in row["roles"] for role in roles) else ()

        time = parse_instant(format_nanoseconds(time_of_id(row["key"])))
        event = Event(row["type"], time, "+00:00", parent_id=row["parent"], action=row["action"])
        lists = {"input_epc_list": if_in(Role.INPUT), "output_epc_list": if_in(Role.OUTPUT)}
        record = record_of(row["_id"], replace(event, epc_list=if_in(Role.EPC, Role.CHILD), **lists))
        record.empties = bool(if_in(Role.PARENT) and if_in(Role.ENDED))
        record.origin = self._trusted[row["publisher"]]
        return record


def _standing(rows: list[Document]) -> list[Document]:
    """Without the declarations and what they withdraw. A publisher can withdraw only its own events."""
    gone = set[bytes]()
    for publisher in {row["publisher"] for row in rows if row["withdraws"]}:
        notices = {row["key"]: _marks_in(row) for row in rows if row["publisher"] == publisher}
        withdrawn = all_withdrawn(list(notices.values()))
        gone.update(key for key, marks in notices.items() if marks.is_declaration or marks in withdrawn)
    return [row for row in rows if row["key"] not in gone]


def _marks_in(row: Document) -> Marks:
    event_id, content = row["marks"]
    return Marks(event_id, time_of_id(row["key"]), content, row["withdraws"])


def notice_of(record: Record) -> bytes:
    """The same for all the rows of one notice."""
    return record.stored_id[:ID_BYTES]
