"""Brings the derived views up to date. The roll-ups are corrected in place, since they also count pruned events."""

from epcis_repo.concurrency import sleep_unless_cancelled
from epcis_repo.model.readings import DAY
from epcis_repo.sensors.rollups.builder import RollupBuilder
from epcis_repo.sensors.store.position_index import PositionIndex
from epcis_repo.sensors.store.readings import ReadingStore
from epcis_repo.sensors.store.rollup_deltas import RollupDelta
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.services.workers import Workers
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.connection import Database, to_stored
from epcis_repo.store.migrations.corrections import CONCERNED, corrections_in
from epcis_repo.store.migrations.notes import note
from epcis_repo.store.repository import Repository
from epcis_repo.store.schema import META, POSITIONS, ROLLUPS, SUMMARIES, indexes_of
from epcis_repo.store.views.bookmark import ViewProgress
from epcis_repo.store.views.windows import CapturePosition
from epcis_repo.tracing.summaries.store import Summaries

_OLD_POSITION_INDEX: list[tuple[str, str | int]] = [("at", "2dsphere"), ("last", 1)]


async def give_positions_their_days(database: Database) -> None:
    """Release 0.1.0 noted none, and had another index. MongoDB cannot choose between two for a search by distance."""
    positions = database[POSITIONS]
    if _OLD_POSITION_INDEX in await indexes_of(positions):
        is_short = {"day": None, "$expr": {"$lte": [{"$subtract": ["$last", "$first"]}, DAY]}}
        await positions.update_many(is_short, [{"$set": {"day": {"$floor": {"$divide": ["$last", DAY]}}}}])
        await positions.drop_index(_OLD_POSITION_INDEX)


async def renew_bookmarks(repository: Repository) -> None:
    """The summaries are built again, by the present rules. Publishing begins its latest run again."""
    meta = repository.session.database[META]
    async for old in meta.find({"progress": {"$exists": True}}):
        await meta.replace_one({"_id": old["_id"]}, to_stored(ViewProgress(since=old["progress"]["since"])))
    await meta.update_one({"_id": SUMMARIES}, {"$unset": dict.fromkeys(("holder", "lease", "served"), 1)})
    await Summaries(repository.session).rebuild()
    await meta.update_one({"_id": ROLLUPS}, {"$unset": dict.fromkeys(("holder", "lease", "ahead"), 1)})


async def correct_rollups(repository: Repository, workers: Workers) -> None:
    """A window of old events at a time. Its corrections are written with the next window of new ones, however empty."""
    session = repository.session
    builder, readings = RollupBuilder(repository, workers, {}), ReadingStore(session)
    progress = await builder.bookmark.progress()
    if progress.aim:
        await builder.take_step(progress, progress.aim.since)
    built = (await builder.bookmark.progress()).since
    noted = await note(session.database, {"$min": {"migration.rolledUp": built}})
    since, ruled = noted.get("corrected", BEGINNING), set((await Rollups(session).state()).rules)
    while since < noted["rolledUp"]:
        await sleep_unless_cancelled(0)
        until = (await builder.window_from(CapturePosition(since), noted["rolledUp"])).since
        corrections = RollupDelta()
        async for batch in readings.window(since, until, CONCERNED):
            part = await workers.run(corrections_in, batch, ruled)
            corrections.add(part)
            await PositionIndex(session).add(part.positions)
        if corrections.summaries and not await _write(builder, repository, corrections):
            await Rollups(session).rebuild()
            return
        await note(session.database, {"$max": {"migration.corrected": until}})
        since = until


async def _write(builder: RollupBuilder, repository: Repository, corrections: RollupDelta) -> bool:
    """False if there can be no next window, since a commit that has lost its journal holds the watermark back."""
    progress, ledger = await builder.bookmark.progress(), repository.session.ledger
    await ledger.raise_to(last=progress.since)
    watermark = (await ledger.tick(())).snapshot.watermark
    if watermark <= progress.since:
        return False
    aim = await builder.aim(progress, watermark)
    corrections.add(await builder.work_out(progress, aim))
    await builder.store(progress, aim, corrections)
    return True
