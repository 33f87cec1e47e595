"""The windows that processes have claimed beyond a view's bookmark. The list is kept in the bookmark's record."""

from itertools import accumulate
from typing import Generic, NamedTuple

from epcis_repo.store.connection import Document
from epcis_repo.store.schema import META
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.probes import LEDGER_SHARD
from epcis_repo.store.views.bookmark import AnyProgress, Bookmark
from epcis_repo.store.views.windows import CapturePosition


class Plan(NamedTuple, Generic[AnyProgress]):
    """How things stood at one moment."""

    progress: AnyProgress
    ends: list[CapturePosition]  # of the claimed windows, in order
    stored: Document | None

    @property
    def wants_help(self) -> bool:
        return bool(self.stored and self.stored["wantsHelp"] and self.stored["generation"] == self.progress.generation)

    @property
    def is_followed(self) -> bool:
        """It is not while a window that it lacks is half written."""
        return self.progress.aim in (None, *self.ends[:1])

    @property
    def stages(self) -> list[AnyProgress]:
        """The progress before each claimed window, and after the last."""
        return list(accumulate(self.ends, type(self.progress).after, initial=self.progress.at_rest()))


class Plans(Generic[AnyProgress]):
    """Reads the plan, and adds to it. A claim only saves work: any process may do any window."""

    def __init__(self, session: Session, bookmark: Bookmark[AnyProgress]) -> None:
        self._session = session
        self._bookmark = bookmark

    async def read(self) -> Plan[AnyProgress]:
        """Claims no longer count once the bookmark has taken another way."""
        record = await self._bookmark.record()
        progress, stored = self._bookmark.progress_in(record), record.get("plan")
        places = [CapturePosition(*each) for each in stored["places"]] if stored else []
        if not (stored and stored["generation"] == progress.generation and progress.at in places):
            return Plan(progress, [], stored)
        return Plan(progress, places[places.index(progress.at) + 1 :], stored)

    async def claim(self, plan: Plan[AnyProgress], end: CapturePosition, wants_help: bool) -> bool:
        """The window after the plan's last. False if another process was first."""
        places = [plan.progress.at, *plan.ends, end]
        new = {"generation": plan.progress.generation, "places": places, "wantsHelp": wants_help}
        async with self._session.translating_errors(LEDGER_SHARD):
            unchanged = {"_id": self._bookmark.name, "plan": plan.stored}
            result = await self._session.database[META].update_one(unchanged, {"$set": {"plan": new}})
        return result.matched_count > 0
