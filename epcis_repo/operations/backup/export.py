"""Writes a backup: all that was stamped before each tenant's watermark, which captures in progress cannot change."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import IO, Any

import msgspec

from epcis_repo.media.store import Media
from epcis_repo.model.errors import UnavailableError, ValidationError
from epcis_repo.operations.backup.archive import ArchiveWriter, read_archive
from epcis_repo.sensors.rollups.pruned_totals import PrunedTotals
from epcis_repo.sensors.store.pruned import PRUNED_DOCUMENTS
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.store import schema
from epcis_repo.store.commit.keying import keying_of
from epcis_repo.store.commit.lanes import recorded
from epcis_repo.store.commit.ledger import BEGINNING, MILLISECOND
from epcis_repo.store.commit.overlaps import cut_at_or_after
from epcis_repo.store.connection import Document
from epcis_repo.store.deployment import Deployment
from epcis_repo.store.directory.state import directory_in
from epcis_repo.store.events.encoded import starts_in
from epcis_repo.store.events.slices import in_slices
from epcis_repo.store.migrations.exports import converted_head
from epcis_repo.store.repository import Repository

_WITH_OUTBOXES = (schema.SOURCES, schema.ALERTS, schema.ALARMS)
_RECORDS = (schema.QUERIES, schema.SUBSCRIPTIONS, schema.PUBLISHERS)
MIRRORED = (*_RECORDS, *_WITH_OUTBOXES)  # whole in every export, as are the keys
_BATCH = 2000
_PRUNED_MEANWHILE = "Captures were pruned while they were being exported. Export again."
_SETTLE_TIMEOUT_SECONDS = 120
_MEDIA_OVERLAP = timedelta(hours=1)  # a file's time is a server's, and is taken before the file appears


def header_of(file: IO[bytes]) -> Document:
    head = next(read_archive(file)).head
    if head["kind"] != "export":
        raise ValidationError("The file is no export.")
    return converted_head(head)


class Export:
    """One run of `export`."""

    def __init__(self, deployment: Deployment, file: IO[bytes], advance: Callable[[int], object] = int) -> None:
        self._deployment = deployment
        self._archive = ArchiveWriter(file)
        self._writing = asyncio.Lock()
        self._advance = advance
        self.counts = Counter[str]()
        self.damaged: list[str] = []  # the media files that had to be left out

    async def write(self, tenants: Sequence[str], since: Document | datetime = BEGINNING) -> datetime:
        """`since` may be an earlier export's header. Returns the earliest of the tenants' watermarks."""
        deployment = self._deployment
        repositories = {tenant: await deployment.repository(tenant) for tenant in tenants}
        with deployment.setting_up():
            await deployment.check_media_place()
            sources = {name: await schema.check_format(each.session.database) for name, each in repositories.items()}
            starts = {name: await _start_of(name, repositories[name], sources[name], since) for name in tenants}
            early = {name: await _with_outboxes(each) for name, each in repositories.items()}
            watermarks = {name: await _settled(each) for name, each in repositories.items()}
            watermark, home = min(watermarks.values()), await deployment.repository()
            for repository in (home, *repositories.values()):
                await repository.session.follow_own_writes()
            if any(starts[name] > watermarks[name] for name in tenants):
                raise ValidationError("--since is in the future.")
            has_keys = bool(await home.api_key_store.tenants())
            header = {"watermark": watermark, "watermarks": watermarks, "sources": sources, "hasKeys": has_keys}
            self._archive.write("export", format=schema.FORMAT_VERSION, **header)
            await self._copy(home, schema.KEYS, {"tenant": {"$in": tenants}})
            for tenant, repository in repositories.items():
                await self._tenant(tenant, repository, starts[tenant], watermarks[tenant])
                for name, batch in early[tenant]:
                    self._archive.write(name, batch)
                    self.counts[name] += len(starts_in(batch))
        self._archive.finish()
        return watermark

    async def _tenant(self, tenant: str, repository: Repository, since: datetime, watermark: datetime) -> None:
        state = await repository.watermark.state()
        rules = msgspec.json.encode((await Rollups(repository.session).state()).rules)
        settings: Document = {"rules": rules, "indexedFields": list(keying_of(state).fields), "hasPrunedTotals": True}
        settings |= {"serials": directory_in(state).serials, "hasPlainSerials": directory_in(state).has_plain}
        self._archive.write("tenant", name=tenant, since=since, links=state.links, first=state.first, **settings)
        await self._copy_pruned_totals(repository, state.first)
        start = max(since, state.first)
        copy_events = partial(self._copy, repository, schema.EVENTS, hint=schema.BY_RECORD_TIME)
        await in_slices(repository.session.database[schema.EVENTS], start, watermark, copy_events)
        await self._copy(repository, schema.CAPTURES, recorded({"$gte": start, "$lt": watermark}))
        versions = {"recordTime": {"$gte": since, "$lt": watermark}}
        await self._copy(repository, schema.MASTER_DATA, versions, sort={"recordTime": 1}, allow_disk_use=True)
        for name in (*_RECORDS, schema.DISCOVERY, *schema.CATALOGUE):
            await self._copy(repository, name, {})
        await self._copy_media(Media(repository), since)
        if (await repository.watermark.state()).first > start:
            raise UnavailableError(_PRUNED_MEANWHILE)

    async def _copy_pruned_totals(self, repository: Repository, first: datetime) -> None:
        """They are whole in every export. The rest of the roll-ups can be built from the events."""
        await PrunedTotals(repository.session).catch_up()
        for name, where in PRUNED_DOCUMENTS.items():
            await self._copy(repository, name, where)
        if (await repository.watermark.state()).first > first:
            raise UnavailableError(_PRUNED_MEANWHILE)

    async def _copy(self, repository: Repository, name: str, where: Document, **options: Any) -> None:
        batches: Any = repository.session.database[name].find_raw_batches(where, batch_size=_BATCH, **options)
        async for batch in batches:
            async with self._writing:  # in a thread, so that the other slices are read meanwhile
                await asyncio.to_thread(self._archive.write, name, batch)
            count = len(starts_in(batch))
            if name not in schema.CATALOGUE:
                self.counts[name] += count
            self._advance(count if name == schema.EVENTS else 0)

    async def _copy_media(self, media: Media, since: datetime) -> None:
        """An older file's record goes in without its bytes, since it may have gained values of interest."""
        async for media_file in media.all():
            is_new = media_file.stored_at >= since - _MEDIA_OVERLAP
            if is_new and not await media.is_intact(media_file):
                self.damaged.append(media_file.sha256)
                continue
            self._archive.write("medium", record=msgspec.json.encode(media_file), withBytes=is_new)
            if is_new:
                self.counts["media"] += 1
                async for chunk in media.read(media_file.sha256, 0, media_file.size):
                    self._archive.write("chunk", chunk)


async def _with_outboxes(repository: Repository) -> list[tuple[str, Any]]:
    """They are read before the watermark is taken. So what has left an outbox by then is among the events."""
    database = repository.session.database
    return [(name, batch) for name in _WITH_OUTBOXES async for batch in database[name].find_raw_batches()]


async def _start_of(tenant: str, repository: Repository, source: bytes, since: Document | datetime) -> datetime:
    """A tenant that the earlier export cannot have held goes in whole."""
    if isinstance(since, datetime):
        earlier = await repository.session.database[schema.CAPTURES].find_one(recorded({"$lt": since}), {"_id": 1})
        return since if earlier else BEGINNING
    if since["sources"].get(tenant, source) != source:
        raise ValidationError("--since names an export of another repository.")
    watermark: datetime = since["watermarks"].get(tenant, BEGINNING)
    return watermark


async def _settled(repository: Repository) -> datetime:
    """A watermark that is after every capture acknowledged by now, and has no document on both sides."""
    ledger = repository.session.ledger
    watermark = (await ledger.tick(())).last + MILLISECOND
    for _ in range(_SETTLE_TIMEOUT_SECONDS * 10):
        if (await ledger.tick(())).snapshot.watermark >= watermark:
            cut = await cut_at_or_after(repository.session.database, watermark)
            if cut == watermark:
                return watermark
            watermark = cut
        await asyncio.sleep(0.1)
    raise UnavailableError(
        f"A capture stayed unfinished for {_SETTLE_TIMEOUT_SECONDS} s. `epcis-repo check` may say why."
    )
