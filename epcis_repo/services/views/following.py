"""The simplest derived view: one that is given every event, in the order of capture."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.events.event import Event
from epcis_repo.services.tenants import Tenant
from epcis_repo.services.views.runner import ViewRunner
from epcis_repo.store.commit.encoding import by_stored_id
from epcis_repo.store.events.encoded import events_in
from epcis_repo.store.events.ids import TIME_BYTES
from epcis_repo.store.query.pages import PAGE_BYTES
from epcis_repo.store.schema import META_RECORDS
from epcis_repo.store.session import Session
from epcis_repo.store.views.bookmark import Bookmark, ViewProgress
from epcis_repo.store.views.set_aside import name_of
from epcis_repo.store.views.windows import CapturePosition, read_window

_WINDOW_EVENTS = 1000

Take = Callable[[list[Event]], Awaitable[None]]


async def follow_events(tenant: Tenant, name: str, take: Take) -> None:
    """Runs until it is cancelled, and keeps its place under `name`. `take` may get an event more than once.

    If it raises an EpcisError or an OSError, the batch is tried again later. Any other error sets the event aside.
    """
    assert name not in META_RECORDS, f"{name} is the name of one of the core's own records"
    await _Follower(tenant.repository.session, name, take).run(tenant.repository.watermark)


class _Taken(NamedTuple):
    is_usable: bool
    set_aside: dict[str, str]


class _Follower(ViewRunner[ViewProgress, _Taken]):
    def __init__(self, session: Session, name: str, take: Take) -> None:
        super().__init__(session, Bookmark(session, name, ViewProgress()), _WINDOW_EVENTS)
        self._take_events = take

    async def work_out(self, progress: ViewProgress, aim: CapturePosition) -> _Taken:
        batch = await read_window(self._session, progress.at, aim, PAGE_BYTES)
        if batch is None:
            return _Taken(False, {})
        events = await in_thread_if_large(len(batch), lambda: events_in(batch))
        if progress.aim and len(events) > 1:  # they were taken before the window's end was stored
            return _Taken(True, {})
        try:
            if events:
                await self._take_events(events)
        except (EpcisError, OSError):  # the fault is not the events'
            raise
        except Exception as error:
            digest = next(iter(by_stored_id(batch)))[TIME_BYTES:]
            return _Taken(False, {name_of(events[0].event_time.text, digest): repr(error)})
        return _Taken(True, {})

    async def write(self, progress: ViewProgress, change: _Taken) -> None:
        """`take` has written all that there is."""
