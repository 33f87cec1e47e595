"""The background job that gives stored events the keys that they lack."""

from epcis_repo.jobs import Job
from epcis_repo.services.tenants import Tenant
from epcis_repo.store.events.indexing import Indexing


async def jobs(tenant: Tenant) -> dict[str, Job]:
    return {"indexing": Indexing(tenant.repository.session).run}
