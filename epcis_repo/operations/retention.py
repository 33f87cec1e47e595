"""Deletes the captures that are older than the retention time, and finishes a prune that was interrupted."""

from contextlib import suppress
from datetime import timedelta

from epcis_repo.concurrency import being_cancelled, rest
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.repository import Repository

_EVERY = 3600  # seconds


async def retain(repository: Repository, days: int) -> None:
    """Runs until it is cancelled. The limit moves once a day, so an export seldom meets it."""
    while not being_cancelled():
        with suppress(UnavailableError):  # the upkeep reports it
            state = await repository.feed.state()
            if days:
                today = state.last.replace(hour=0, minute=0, second=0, microsecond=0)
                await repository.pruning.hide(today - timedelta(days=days))
            if days or state.first > BEGINNING:
                await repository.pruning.sweep()
        await rest(_EVERY)
