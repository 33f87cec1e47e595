"""The access keys of all tenants. A revoked one is kept, so that a server never becomes open again."""

from datetime import UTC, datetime

from epcis_repo.model.access import DEFAULT_TENANT, ApiKey, Right
from epcis_repo.store.records.named_records import NamedRecords
from epcis_repo.store.schema import KEYS
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD


class ApiKeyStore(NamedRecords[ApiKey]):
    """The stored access keys."""

    def __init__(self, session: Session) -> None:
        super().__init__(session, KEYS, ApiKey)

    async def add(self, key: ApiKey) -> bool:
        return await self._add(key.id, key)

    async def all(self) -> list[ApiKey]:
        return sorted(await self._find({}), key=lambda key: key.created_at)

    async def operators(self) -> list[ApiKey]:
        """The live admin keys of the default tenant."""
        return await self._find({"tenant": DEFAULT_TENANT, "rights": Right.ADMIN.value, "revokedAt": None})

    async def tenants(self) -> list[str]:
        """Those that have ever had a key."""
        async with self._session.translating_errors(LEDGER_SHARD):
            return sorted(await self._collection.distinct("tenant"))

    async def revoke(self, key_id: str) -> None:
        async with self._session.translating_errors(LEDGER_SHARD):
            await self._collection.update_one(
                {"_id": key_id, "revokedAt": None}, {"$set": {"revokedAt": datetime.now(UTC)}}
            )
