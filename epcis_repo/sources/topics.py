"""Reads the sources' topics. A message is acknowledged only when it is stored, or recorded as a refusal."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import closing, suppress
from datetime import datetime

from epcis_repo.concurrency import being_cancelled, cancel_all, sleep_unless_cancelled
from epcis_repo.formats.problems import problem_of
from epcis_repo.jobs import note_failure
from epcis_repo.model.errors import EpcisError, NoSuchNameError, UnavailableError
from epcis_repo.model.refusals import Refusal, Sender
from epcis_repo.services.mqtt.connection import BrokerError, Connection
from epcis_repo.services.mqtt.topics import Topic, topic_at
from epcis_repo.services.tenants import Tenant
from epcis_repo.sources.batches import Body
from epcis_repo.sources.intake import Intake
from epcis_repo.sources.store import SourceRecord
from epcis_repo.store.commit.ledger import BEGINNING, MILLISECOND

_LONGEST_PAUSE = 5  # seconds, between two tries

log = logging.getLogger(__name__)


def topic_of(record: SourceRecord) -> Topic:
    return topic_at(record.source.mqtt or "", may_be_a_filter=True)


async def subscribe_once(tenant: Tenant, record: SourceRecord) -> None:
    """From then on the broker keeps the topic's messages for us. Raises BrokerError."""
    with closing(Connection(topic_of(record), record.session)) as connection:
        await connection.open(tenant.destinations)
        await connection.subscribe()


class TopicReaders:
    """A task for each source with a topic, while this server holds the tenant's lease on them."""

    def __init__(self, tenant: Tenant) -> None:
        self._tenant = tenant
        self._sources = tenant.part(Intake).sources
        self._tasks: dict[tuple[str, str | None], asyncio.Task[None]] = {}

    async def keep_to(self, records: list[SourceRecord]) -> None:
        """Call it each second."""
        wanted = {(each.session, each.source.mqtt): each for each in records}
        is_ours = bool(wanted) and await self._sources.take_topics()
        for key in list(self._tasks):
            if not is_ours or key not in wanted or self._tasks[key].done():
                self._tasks.pop(key).cancel()
        for key in wanted.keys() - self._tasks.keys() if is_ours else ():
            self._tasks[key] = asyncio.create_task(_TopicReader(self._tenant, wanted[key]).run())

    async def stop(self) -> None:
        if await cancel_all(self._tasks.values()):
            with suppress(UnavailableError, TimeoutError):
                await asyncio.wait_for(self._sources.release_topics(), 3)


class _TopicReader:
    def __init__(self, tenant: Tenant, record: SourceRecord) -> None:
        self._tenant = tenant
        self._intake = tenant.part(Intake)
        self._record = record
        self._topic = topic_of(record)
        self._sender = Sender(str(self._topic), source=record.name)
        self._error = record.broker_error
        self._pause = 0.25
        self._arrival = BEGINNING

    async def run(self) -> None:
        """What was not acknowledged comes again on the next connection."""
        while not being_cancelled():
            try:
                with closing(Connection(self._topic, self._record.session)) as connection:
                    await self._read(connection)
            except BrokerError as error:
                await self._note(str(error))
            except NoSuchNameError:  # it was deleted
                return
            except Exception as error:
                note_failure(error)
            await sleep_unless_cancelled(self._pause)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    async def _read(self, connection: Connection) -> None:
        await connection.open(self._tenant.destinations)
        await connection.subscribe()
        await self._note(None)
        while not being_cancelled():
            messages = await connection.receive()
            await self._store_at_last([Body(bytes(each.payload), self._next_arrival()) for each in messages])
            connection.acknowledge(messages)
            self._pause = 0.25

    def _next_arrival(self) -> datetime:
        """Messages that come together keep their order, and are not taken for one."""
        self._arrival = max(self._tenant.repository.session.clock.now(), self._arrival + MILLISECOND)
        return self._arrival

    async def _store_at_last(self, bodies: Sequence[Body]) -> None:
        """It waits for the database, since a message with QoS 0 would not come again."""
        while not being_cancelled():
            try:
                return await self._store(bodies)
            except UnavailableError as error:
                note_failure(error)
                await sleep_unless_cancelled(1)
        raise asyncio.CancelledError

    async def _store(self, bodies: Sequence[Body]) -> None:
        self._tenant.disk_space.check()
        record = await self._intake.sources.named(self._record.name)
        try:
            batch = await self._intake.read(record, bodies)
            if len(batch.refused) < len(bodies):
                await self._intake.store(record, batch, self._sender, record.source.hold is not False)
            refused = batch.refused
        except (UnavailableError, NoSuchNameError):
            raise
        except Exception as error:
            if len(bodies) > 1:  # one at a time, so that only the faulty one is refused
                for body in bodies:
                    await self._store([body])
                return
            refused = {0: _as_ours(error)}
        for number, cause in refused.items():
            await self._refuse(cause, len(bodies[number].data))

    async def _refuse(self, error: EpcisError, size: int) -> None:
        repository, problem = self._tenant.repository, problem_of(error)
        now, faults = repository.session.clock.now(), tuple(problem.get("faults", ()))
        refusal = Refusal(now, self._sender, problem["status"], problem["detail"], faults, size=size)
        await repository.refusals.add(refusal, None)

    async def _note(self, error: str | None) -> None:
        """Only a change is logged."""
        if error == self._error:
            return
        if error:
            log.warning("The source %r cannot read %s, and keeps trying. %s", self._record.name, self._topic, error)
        else:
            log.warning("The source %r reads %s again.", self._record.name, self._topic)
        with suppress(UnavailableError):
            await self._intake.sources.note_broker_error(self._record, error)
            self._error = error


def _as_ours(error: Exception) -> EpcisError:
    if isinstance(error, EpcisError):
        return error
    note_failure(error)
    return EpcisError("The server met an unexpected error in this message. Its log has the cause.")
