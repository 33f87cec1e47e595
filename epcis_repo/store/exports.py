"""Writes a backup: all that was stamped before one watermark, which captures in progress cannot change."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import IO, Any

import msgspec

from epcis_repo.model.errors import UnavailableError, ValidationError
from epcis_repo.store import layout
from epcis_repo.store.archives import ArchiveWriter, read_archive
from epcis_repo.store.batches import starts_in
from epcis_repo.store.connection import Document
from epcis_repo.store.deployment import Deployment
from epcis_repo.store.ledger import BEGINNING, MILLISECOND
from epcis_repo.store.repository import Repository

MIRRORED = (layout.QUERIES, layout.SUBSCRIPTIONS, layout.PUBLISHERS)  # whole in every export, as are the keys
_BATCH = 2000
_PATIENCE = 120  # seconds
_MEDIA_OVERLAP = timedelta(hours=1)  # a file's time is a server's, and is taken before the file appears


def header_of(file: IO[bytes]) -> Document:
    head = next(read_archive(file)).head
    if head["kind"] != "export":
        raise ValidationError("The file is no export.")
    return head


async def export(
    deployment: Deployment,
    tenants: Sequence[str],
    file: IO[bytes],
    since: datetime = BEGINNING,
    advance: Callable[[int], object] = int,
) -> tuple[datetime, Counter[str]]:
    """Returns the watermark, which is after every capture that was acknowledged before this began, and the counts."""
    repositories = {tenant: await deployment.repository(tenant) for tenant in tenants}
    archive, counts = ArchiveWriter(file), Counter[str]()

    async def copy(repository: Repository, name: str, where: Document, **options: Any) -> None:
        batches: Any = repository.access.database[name].find_raw_batches(where, batch_size=_BATCH, **options)
        async for batch in batches:
            archive.write(name, batch)
            counts[name] += (count := len(starts_in(batch)))
            advance(count * (name == layout.EVENTS))

    with deployment.setting_up():
        watermark = await _settled(list(repositories.values()))
        if since > watermark:
            raise ValidationError("--since is in the future.")
        times = {"since": since, "watermark": watermark}
        archive.write("export", format=layout.FORMAT_VERSION, tenants=list(tenants), **times)
        await copy(await deployment.repository(), layout.KEYS, {"tenant": {"$in": tenants}})
        for tenant, repository in repositories.items():
            state, rules = await repository.feed.state(), (await repository.rollups.state()).rules
            source = await layout.check_format(repository.access.database)
            facts = {"source": source, "links": state.links, "first": state.first, "rules": msgspec.json.encode(rules)}
            archive.write("tenant", name=tenant, **facts)
            stamped = {"recordTime": {"$gte": max(since, state.first), "$lt": watermark}}
            await copy(repository, layout.EVENTS, stamped, sort=layout.BY_RECORD_TIME, hint=layout.BY_RECORD_TIME)
            await copy(repository, layout.CAPTURES, stamped)
            versions = {"recordTime": {"$gte": since, "$lt": watermark}}
            await copy(repository, layout.MASTER_DATA, versions, sort={"recordTime": 1}, allow_disk_use=True)
            for name in (*MIRRORED, layout.DISCOVERY):
                await copy(repository, name, {})
            counts["media"] += await _copy_media(repository, archive, since)
            if (await repository.feed.state()).first > max(since, state.first):
                raise UnavailableError("Captures were pruned while they were being exported. Export again.")
    archive.finish()
    return watermark, counts


async def _settled(repositories: list[Repository]) -> datetime:
    ledgers = [each.access.ledger for each in repositories]
    watermark = max([(await ledger.tick(())).last for ledger in ledgers]) + MILLISECOND
    for _ in range(_PATIENCE * 10):
        if all([(await ledger.tick(())).snapshot.watermark >= watermark for ledger in ledgers]):
            return watermark
        await asyncio.sleep(0.1)
    raise UnavailableError(f"A capture stayed unfinished for {_PATIENCE} s. `epcis-repo check` may say why.")


async def _copy_media(repository: Repository, archive: ArchiveWriter, since: datetime) -> int:
    """An older file's record goes in without its bytes, since it may have gained values of interest."""
    count = 0
    async for medium in repository.media.all():
        is_new = medium.stored_at >= since - _MEDIA_OVERLAP
        archive.write("medium", record=msgspec.json.encode(medium), withBytes=is_new)
        if is_new:
            count += 1
            async for chunk in repository.media.read(medium.sha256, 0, medium.size):
                archive.write("chunk", chunk)
    return count
