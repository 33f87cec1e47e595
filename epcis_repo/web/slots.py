"""Shares one of the server's limits out, so that neither a key nor a tenant can shut the others out."""

import asyncio
from collections import Counter
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple


class SlotOwner(NamedTuple):
    """Whom a slot counts against. A caller with no key has neither."""

    tenant: str | None
    key_id: str | None


class Shortage(Enum):
    """Whose share is used up."""

    KEY = "key"
    TENANT = "tenant"
    SERVER = "server"


class Slots:
    """A key may have half of them. Among several tenants, each may have as many as it leaves free, and always one."""

    def __init__(self, limit: int, has_several_tenants: Callable[[], bool]) -> None:
        self._limit = limit
        self._has_several_tenants = has_several_tenants
        self._taken = 0
        self._of_tenant: Counter[str | None] = Counter()
        self._of_key: Counter[str | None] = Counter()
        self._waiting: dict[asyncio.Future[None], SlotOwner] = {}

    def shortage_for(self, holder: SlotOwner) -> Shortage | None:
        free, held = self._limit - self._taken, self._of_tenant[holder.tenant]
        is_shared = self._has_several_tenants()
        if holder.key_id and 2 * self._of_key[holder.key_id] >= self._limit:
            return Shortage.KEY
        if is_shared and not held:
            return None
        if free <= 0:
            return Shortage.SERVER
        if is_shared and held >= free:
            return Shortage.TENANT
        return None

    def take(self, holder: SlotOwner) -> None:
        self._count(holder, 1)

    async def wait_and_take(self, holder: SlotOwner) -> None:
        turn = asyncio.get_running_loop().create_future()
        self._waiting[turn] = holder
        self._serve_waiting()
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():  # its turn had come in the same instant
                self.give_back(holder)
            raise
        finally:
            del self._waiting[turn]

    def give_back(self, holder: SlotOwner) -> None:
        self._count(holder, -1)
        self._serve_waiting()

    def _serve_waiting(self) -> None:
        for turn, holder in self._waiting.items():
            if not turn.done() and self.shortage_for(holder) is None:
                self.take(holder)
                turn.set_result(None)

    def _count(self, holder: SlotOwner, change: int) -> None:
        self._taken += change
        self._of_tenant[holder.tenant] += change
        self._of_key[holder.key_id] += change
