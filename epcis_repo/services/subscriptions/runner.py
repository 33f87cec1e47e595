"""Runs a standing query. It follows the watermark, and moves on only when a delivery has succeeded."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace as with_fields
from datetime import timedelta

from msgspec.structs import replace

from epcis_repo.concurrency import being_cancelled, sleep_unless_cancelled, with_grace_period
from epcis_repo.jobs import note_failure
from epcis_repo.model.errors import (
    EpcisError,
    PrunedError,
    QueryParameterError,
    QueryTooComplexError,
    QueryTooLargeError,
    UnavailableError,
)
from epcis_repo.model.events.event import Event
from epcis_repo.model.query.event_query import EventQuery, where
from epcis_repo.model.query.schedules import Schedule
from epcis_repo.model.query.subscriptions import Controls, Progress
from epcis_repo.model.times import format_utc
from epcis_repo.services.query.service import Queries
from epcis_repo.store.repository import Repository

BATCH_EVENTS = 1000
LONGEST_BACK_OFF = 60  # seconds
LONGEST_WAIT = timedelta(hours=1)  # that a receiver can ask for
_FINISH_SECONDS = 5  # for a delivery in flight when the server stops


Deliver = Callable[[list[Event] | EpcisError], Awaitable[None]]
Save = Callable[[Progress], Awaitable[bool]]  # False if the subscription is no longer ours to run


class DeliveryError(EpcisError):
    """A receiver did not take a delivery."""

    def __init__(self, message: str, too_large: bool = False, wait: timedelta = timedelta(0)) -> None:
        super().__init__(message)
        self.wait = wait
        self.too_large = too_large


class SubscriptionRunner:
    """Delivers one standing query's events, a batch at a time."""

    def __init__(
        self,
        repository: Repository,
        queries: Queries,
        query: EventQuery,
        controls: Controls,
        deliver: Deliver,
        save: Save,
    ) -> None:
        self._clock = repository.session.clock
        self._queries = queries
        self._watermark = repository.watermark
        self._query = query if query.is_ordered else with_fields(query, order_by="recordTime", is_ordered=True)
        self._controls = controls
        self._schedule = None if controls.schedule is None else Schedule(controls.schedule)
        self._deliver = deliver
        self._save = save
        self._batch, self._sent = BATCH_EVENTS, 0

    async def run(self, progress: Progress) -> None:
        """Runs until it is cancelled, or a save says that it has ended."""
        self._progress, failures = progress, 0
        while not being_cancelled():
            try:
                await self._wait_as_asked()
                if self._progress.until is None:
                    await self._begin_run()
                if not await self._step():
                    return
                failures = 0
            except (DeliveryError, UnavailableError, QueryTooComplexError) as error:
                self._progress = replace(self._progress, last_error=str(error))
                if not isinstance(error, DeliveryError):
                    note_failure(error)
                elif error.wait and not await self._note_wait(error.wait):
                    return
                if not self._shrink_batch(error):
                    await sleep_unless_cancelled(min(0.25 * 2 ** min(failures, 10), LONGEST_BACK_OFF))
                    failures += 1

    async def _note_wait(self, wait: timedelta) -> bool:
        """It is saved, so that it holds through a restart and on another server."""
        self._progress = replace(self._progress, retry_at=self._clock.now() + wait)
        with suppress(UnavailableError):
            return await self._save(self._progress)
        return True

    async def _wait_as_asked(self) -> None:
        if self._progress.retry_at:
            left = min(self._progress.retry_at - self._clock.now(), LONGEST_WAIT)
            await sleep_unless_cancelled(left.total_seconds())
            self._progress = replace(self._progress, retry_at=None)

    async def _begin_run(self) -> None:
        since, due = self._progress.since, self._progress.due
        if self._schedule is None:
            until = await self._watermark.wait_past(since)
        else:
            if due:  # one that is later than the next was worked out by a wrong clock
                due = min(due, self._schedule.next_after(self._clock.now()))
            while due and (wait := (due - self._clock.now()).total_seconds()) > 0:
                await sleep_unless_cancelled(min(wait, 60))  # in steps, so that it notices a clock that is set
            until = max(since, await self._watermark.current())
            due = self._schedule.next_after(self._clock.now())
        self._progress = replace(self._progress, until=until, due=due)

    async def _step(self) -> bool:
        """Delivers the run's next batch. Saving first shows that the subscription is still there, and still ours."""
        now = self._progress
        assert now.until is not None
        window = where(GE_recordTime=format_utc(now.since), LT_recordTime=format_utc(now.until))
        outcome: list[Event] | EpcisError
        try:
            page = await self._queries.page(self._query.narrowed(window), self._batch, now.token)
            outcome, token = page.events, page.next_token
        except QueryTooLargeError as error:
            outcome, token = error, None
        except PrunedError:  # the run begins again, with what is left
            self._progress = replace(now, token=None)
            return True
        except QueryParameterError:
            if not now.token:
                raise
            # An earlier release signed the token, and its query matched other spellings. The run begins again.
            self._progress = replace(now, token=None)
            return True
        after = replace(now, token=token) if token else replace(now, since=now.until, until=None, token=None)
        if not (outcome or (self._controls.report_if_empty and not now.token)):
            self._progress = replace(after, last_error=None)
            return await self._save(self._progress)
        return await self._save(now) and await with_grace_period(
            self._deliver_and_save(outcome, after), _FINISH_SECONDS
        )

    async def _deliver_and_save(self, outcome: list[Event] | EpcisError, after: Progress) -> bool:
        self._sent = len(outcome) if isinstance(outcome, list) else 1
        await self._deliver(outcome)
        self._batch = min(self._batch + self._batch // 20 + 1, BATCH_EVENTS)
        self._progress = replace(after, last_notified_at=self._clock.now(), last_error=None)
        return await self._save(self._progress)

    def _shrink_batch(self, error: EpcisError) -> bool:
        """Whether a smaller batch, or a shorter window of time, is worth trying at once."""
        now = self._progress
        if isinstance(error, DeliveryError) and error.too_large and self._sent > 1:
            self._batch = self._sent // 2
            return True
        if (
            isinstance(error, QueryTooComplexError)
            and now.until
            and not now.token
            and now.until.timestamp() - now.since.timestamp() > 1
        ):
            self._progress = replace(now, until=(now.since + (now.until - now.since) / 2).replace(microsecond=0))
            return True
        return False
