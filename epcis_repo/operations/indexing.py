"""The background jobs that give stored events the keys that they lack, and keep the directory of serials."""

from epcis_repo.jobs import Job
from epcis_repo.services.tenants import Tenant
from epcis_repo.store.directory.filing import Filer
from epcis_repo.store.events.indexing import Indexing


async def jobs(tenant: Tenant) -> dict[str, Job]:
    session = tenant.repository.session
    return {"indexing": Indexing(session).run, "directory": Filer(session).run}
