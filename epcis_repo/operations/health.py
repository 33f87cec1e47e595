"""Whether a server is healthy: the whole database answers, and no tenant's watermark has stalled."""

from datetime import timedelta

from epcis_repo.jobs import JobHealth
from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.times import format_utc
from epcis_repo.operations.unfinished import is_stuck
from epcis_repo.services.tenants import Tenants
from epcis_repo.store.repository import Repository

STILL_AFTER = timedelta(minutes=1)  # with no unfinished commit, a watermark moves each second


async def check_health(tenants: Tenants) -> None:
    """Raises UnavailableError. Anyone may ask, so its message names no tenant, and quotes no data."""
    home = tenants.repositories[DEFAULT_TENANT]
    await home.session.probes.check()
    if home.is_on_a_cluster:
        await home.session.probes.check_idle_shards(tenants.mongo_uri)
    for name, repository in tenants.repositories.items():
        _check_watermark(repository, tenants.job_board.health[name, "recovery"])


def _check_watermark(repository: Repository, ticking: JobHealth) -> None:
    """It goes by the ledger as the latest tick has shown it, so it costs a resting tenant nothing."""
    session = repository.session
    now, state = session.clock.now(), session.ledger.known
    stalled = f"A watermark has stalled at {format_utc(state.snapshot.watermark)}"
    if any(is_stuck(entry, now) for entry in state.pending.values()):
        raise UnavailableError(f"{stalled}, since a capture is stuck. `epcis-repo recover` gives the cause.")
    if ticking.is_failing and state.last < now - STILL_AFTER:
        raise UnavailableError(f"{stalled}, since the database takes no writes. The server's log has the cause.")
