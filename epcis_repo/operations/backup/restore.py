"""Reads a backup into a database that no server is using. Each step is safe to repeat, so it can be run again."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import IO

import bson
import msgspec
from bson.codec_options import CodecOptions
from bson.raw_bson import RawBSONDocument

from epcis_repo.concurrency import cancel_all
from epcis_repo.discovery.store import DiscoveryIndex
from epcis_repo.media.store import Media
from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import SetupError, ValidationError
from epcis_repo.model.media import MediaFile
from epcis_repo.model.sensors.preprocessing import Rule
from epcis_repo.model.times import format_utc
from epcis_repo.operations.backup.archive import Section, read_archive
from epcis_repo.operations.backup.export import MIRRORED, header_of
from epcis_repo.operations.prune import Pruning
from epcis_repo.sensors.rollups.pruned_totals import PrunedTotals
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.sources.store import new_session
from epcis_repo.store import schema
from epcis_repo.store.commit.ledger import BEGINNING, MILLISECOND
from epcis_repo.store.connection import Document, insert_new, to_stored
from epcis_repo.store.deployment import Deployment
from epcis_repo.store.directory.filing import Filer
from epcis_repo.store.directory.state import HAS_PLAIN, SERIALS
from epcis_repo.store.events.indexing import Indexing
from epcis_repo.store.events.many_keys import insert_events
from epcis_repo.store.events.slices import AT_ONCE
from epcis_repo.store.migrations.exports import converted_head, converted_section
from epcis_repo.store.records.master_data import STILL_HOLDS, insert_versions
from epcis_repo.store.repository import Repository
from epcis_repo.store.sharding.placement import Placement
from epcis_repo.store.sharding.presplit import KeySample, presplit
from epcis_repo.store.sharding.ranges import has_zones
from epcis_repo.store.views.bookmark import ViewProgress
from epcis_repo.tracing.summaries.store import Summaries

_RAW = CodecOptions(RawBSONDocument)
_MARK = {"_id": schema.RESTORE}


async def restore_export(
    deployment: Deployment, file: IO[bytes], advance: Callable[[int], object] = int, *, spread: bool = True
) -> Counter[str]:
    """Nothing is written until the whole file has been checked, and so has every database that it goes into."""
    header = header_of(file)
    if header["format"] > schema.FORMAT_VERSION:
        raise SetupError(f"The export has storage format {header['format']}. Upgrade epcis-repo.")
    file.seek(0)
    heads = [converted_head(each.head) for each in read_archive(file) if each.head["kind"] in ("tenant", "end")]
    export = header | {"sha256": heads.pop()["sha256"]}
    for head in heads:
        head |= {"source": header["sources"][head["name"]], "watermark": header["watermarks"][head["name"]]}
    async with AsyncExitStack() as stack:
        stack.enter_context(deployment.setting_up())
        done = await asyncio.gather(*(_admit(deployment, export, head) for head in heads))
        restorers: dict[str, _Restorer] = {}
        samples = _samples_in(file)
        for head, sections_done in zip(heads, done, strict=True):
            name = head["name"]
            restorers[name] = restorer = _Restorer(await deployment.repository(name, restoring=True), sections_done)
            stack.push_async_callback(restorer.abandon)
            await restorer.begin(export, head)
            if spread:
                await restorer.spread(partial(_sample_of, samples, name))
        file.seek(0)
        sections, tenant = read_archive(file), DEFAULT_TENANT
        keys = (await deployment.repository(restoring=True)).session.database[schema.KEYS]
        for number, section in enumerate(sections):
            kind = section.head["kind"]
            if kind == "tenant":
                tenant = section.head["name"]
            elif kind == schema.KEYS:
                await insert_new(keys, section.documents)
                for key in (key for key in section.documents if key["revokedAt"]):
                    await keys.update_one({"_id": key["_id"]}, {"$set": {"revokedAt": key["revokedAt"]}})
            elif kind not in ("export", "end"):
                converted = await asyncio.to_thread(converted_section, header["format"], kind, section.data)
                for name, data in converted.items():
                    advance(
                        await restorers[tenant].take(number, Section(section.head | {"kind": name}, data), sections)
                    )
        for head in heads:
            await restorers[head["name"]].finish(head)
    return sum((each.counts for each in restorers.values()), Counter())


def _samples_in(file: IO[bytes]) -> Iterator[tuple[str, KeySample]]:
    """Each tenant's, in one reading of the file."""
    file.seek(0)
    tenant, sample = "", KeySample()
    for section in read_archive(file):
        if section.head["kind"] in ("tenant", "end"):
            yield tenant, sample
            tenant, sample = section.head.get("name", ""), KeySample()
        elif section.head["kind"] == schema.EVENTS:
            sample.add(section.data)


def _sample_of(samples: Iterator[tuple[str, KeySample]], tenant: str) -> KeySample:
    return next(sample for name, sample in samples if name == tenant)


async def _admit(deployment: Deployment, export: Document, tenant: Document) -> int:
    """Returns how many sections an interrupted run has done."""
    database = deployment.database(tenant["name"])
    meta, name = database[schema.META], database.name
    if await deployment.is_ticking(tenant["name"]):
        raise SetupError(f"A server is using {name}. Stop it, and restore then.")
    ledger = await meta.find_one(schema.LEDGER)
    mark = await meta.find_one(_MARK) or {"watermark": BEGINNING, "unfinished": False, "source": tenant["source"]}
    if mark["unfinished"] and mark["sha256"] == export["sha256"]:
        return int(mark["done"])
    if mark["source"] != tenant["source"] or (ledger and ledger["latest"] > mark["watermark"]):
        raise SetupError(f"{name} holds other captures. Restore into an empty database.")
    if "aim" not in mark and any([await database[each].find_one() for each in MIRRORED]):
        raise SetupError(f"{name} holds named queries, sources or the like. Restore into an empty database.")
    if tenant["since"] > mark["watermark"]:
        raise ValidationError(f"The export begins at {format_utc(tenant['since'])}. Restore the ones before it first.")
    if tenant["watermark"] < mark.get("aim", BEGINNING):
        raise ValidationError(f"{name} already holds a later export.")
    return 0


class _Restorer:
    """For one tenant."""

    def __init__(self, repository: Repository, done: int) -> None:
        self._repository = repository
        self._database = repository.session.database
        self._meta = self._database[schema.META]
        self._media = Media(repository)
        self._done = done
        self._placement: Placement | None = None
        self._inserts: deque[tuple[int, asyncio.Task[object]]] = deque()  # each with the number of its section
        self.counts = Counter[str]()

    async def begin(self, export: Document, tenant: Document) -> None:
        mark = {"unfinished": True, "done": self._done, "aim": tenant["watermark"], "sha256": export["sha256"]}
        change = {"$set": {**mark, "source": tenant["source"]}, "$setOnInsert": {"watermark": BEGINNING}}
        await self._meta.update_one(_MARK, change, upsert=True)
        # A server that ran since the export before has taken its derived views past the events that now come.
        further = {"_id": {"$nin": schema.META_RECORDS}, "since": {"$gt": tenant["since"]}}
        await self._meta.update_many(further, {"$set": to_stored(ViewProgress(since=tenant["since"]))})
        for name in MIRRORED:
            await self._database[name].delete_many({})
        # What was pruned since then goes first, or it would stand in the way of the same events with later times.
        await self._repository.session.ledger.raise_to(first=tenant["first"])
        await Pruning(self._repository.session).sweep(notice=0)
        if tenant["hasPrunedTotals"]:
            await PrunedTotals(self._repository.session).forget()

    async def spread(self, sample: Callable[[], KeySample]) -> None:
        """An empty collection is divided beforehand. In one that has events, read points are placed as they come."""
        events = self._database[schema.EVENTS]
        if not self._repository.may_place or await has_zones(events):
            return
        if await events.find_one({}, {"_id": 1}):
            self._placement = Placement(self._database, self._repository.session.clock)
        else:
            await presplit(events, sample())

    async def take(self, number: int, section: Section, following: Iterator[Section]) -> int:
        """Returns the number of events in it."""
        kind = section.head["kind"]
        if kind not in (schema.EVENTS, *schema.CATALOGUE):
            await self._wait_for_inserts(leaving=0)
        if kind == "medium":
            await self._media_file(
                msgspec.json.decode(section.head["record"], type=MediaFile), section.head["withBytes"], following
            )
            return 0
        documents = bson.decode_all(section.data, _RAW)
        if kind not in schema.CATALOGUE:
            self.counts[kind] += len(documents)
        if kind == schema.MASTER_DATA:
            for record_time, some in groupby(section.documents, itemgetter("recordTime")):
                await insert_versions(
                    self._database[kind], [each | {"until": STILL_HOLDS} for each in some], record_time
                )
        elif kind == schema.SUBSCRIPTIONS:
            await insert_new(self._database[kind], list(map(_at_rest, section.documents)))
        elif kind == schema.SOURCES:
            await insert_new(self._database[kind], list(map(_with_a_session_of_its_own, section.documents)))
        elif kind != schema.EVENTS:
            if kind == schema.DISCOVERY:
                await DiscoveryIndex(self._repository.session).prepare()
            await insert_new(self._database[kind], documents)
        elif number >= self._done:
            self._inserts.append((number, asyncio.create_task(insert_events(self._database[kind], documents))))
            await self._wait_for_inserts(leaving=AT_ONCE - 1)
        return len(documents) if kind == schema.EVENTS else 0

    async def _wait_for_inserts(self, leaving: int) -> None:
        """A few are in flight, so that no shard stands idle. A section is done when all before it are, too."""
        while len(self._inserts) > leaving:
            await self._inserts[0][1]
            number, _ = self._inserts.popleft()
            await self._meta.update_one(_MARK, {"$set": {"done": number + 1}})
            if self._placement:
                await self._placement.try_round()

    async def abandon(self) -> None:
        """Gives up the inserts that a failure has left in flight."""
        await cancel_all([insert for _, insert in self._inserts])

    async def _media_file(self, media_file: MediaFile, with_bytes: bool, following: Iterator[Section]) -> None:
        async def chunks() -> AsyncIterator[bytes]:
            left = media_file.size
            while left:
                yield (chunk := next(following).data)
                left -= len(chunk)

        if with_bytes:
            await self._media.add(chunks(), media_file.content_type, media_file.interests, media_file.stored_at)
            self.counts["media"] += 1
        else:
            await self._media.describe(media_file.sha256, media_file.interests)

    async def finish(self, tenant: Document) -> None:
        await self._wait_for_inserts(leaving=0)
        last = tenant["watermark"] - MILLISECOND
        serials = {SERIALS: tenant["serials"], HAS_PLAIN: tenant["hasPlainSerials"]}
        await self._repository.session.ledger.raise_to(last=last, latest=last, links=tenant["links"], **serials)
        await Filer(self._repository.session).file_anew()
        await Pruning(self._repository.session).sweep(notice=0)
        await Rollups(self._repository.session).rebuild(msgspec.json.decode(tenant["rules"], type=dict[str, Rule]))
        await Summaries(self._repository.session).rebuild()
        await Indexing(self._repository.session).set_fields(tenant["indexedFields"])
        # It is now the same repository: its page tokens hold, and its exports carry on from this one.
        await self._meta.update_one({"_id": schema.FORMAT}, {"$set": {"tokenKey": tenant["source"]}})
        await self._meta.update_one(_MARK, {"$set": {"unfinished": False, "watermark": tenant["watermark"]}})


def _with_a_session_of_its_own(source: Document) -> Document:
    """Or a copy would take the broker's messages away from the repository that it was made of."""
    return source | {"session": source["session"] and new_session()}


def _at_rest(subscription: Document) -> Document:
    """A run that was in flight begins again, since it may have reached beyond the export."""
    kept = {name: value for name, value in subscription.items() if name not in ("holder", "lease", "heir")}
    return kept | {"progress": subscription["progress"] | {"until": None, "token": None}}
