"""Defines, shows and deletes sources."""

import asyncio
from typing import NotRequired, TypedDict

from msgspec.structs import replace

from epcis_repo.model.refusals import Refusal
from epcis_repo.model.replies import Time
from epcis_repo.model.times import format_utc
from epcis_repo.services.mqtt.connection import BrokerError
from epcis_repo.services.mqtt.topics import Topic, topic_at
from epcis_repo.services.tenants import Tenant
from epcis_repo.sources.checking import check_source
from epcis_repo.sources.intake import Intake
from epcis_repo.sources.model import Source
from epcis_repo.sources.store import SourceRecord, SourceStore, new_session
from epcis_repo.sources.topics import subscribe_once, topic_of
from epcis_repo.store.repository import Repository

_FIRST_TRY_SECONDS = 5


class SourceState(TypedDict):
    """A source, and how it is doing. `lastReadAt` is by the device's clock, and `lastHeardAt` by ours."""

    name: str
    settings: Source
    lastReadAt: Time | None
    lastHeardAt: Time | None
    refusals: int
    lastRefusal: Refusal | None
    brokerError: str | None
    warnings: NotRequired[list[str]]


async def states_of(repository: Repository, records: list[SourceRecord] | None = None) -> list[SourceState]:
    """Of those, or of all."""
    if records is None:
        records = await SourceStore(repository.session).all()
    refusals = await repository.refusals.of_sources() if records else {}
    return [_state_of(each, *refusals.get(each.name, (0, None))) for each in records]


def _state_of(record: SourceRecord, refusals: int, last_refusal: Refusal | None) -> SourceState:
    return {
        "name": record.name,
        "settings": replace(record.source, mqtt=str(topic_of(record)) if record.session else None),
        "lastReadAt": format_utc(record.read_at) if record.read_at else None,
        "lastHeardAt": format_utc(record.heard_at) if record.heard_at else None,
        "refusals": refusals,
        "lastRefusal": last_refusal,
        "brokerError": record.broker_error if record.session else None,
    }


async def put_source(tenant: Tenant, name: str, source: Source) -> tuple[SourceState, bool]:
    """Also says whether it is new."""
    check_source(source)
    intake, session, warnings = tenant.part(Intake), "", []
    before = await intake.sources.get(name)
    if source.mqtt is not None:
        topic = topic_at(source.mqtt, may_be_a_filter=True)
        await tenant.destinations.check_host(topic.broker)
        session = before.session if before and _reads(before, topic) else new_session()
    record = await intake.sources.put(name, source, session)
    if session and (before is None or before.source.mqtt != source.mqtt):
        warnings = await _try_the_broker(tenant, record)
    intake.has_work.set()
    [state] = await states_of(tenant.repository, [record])
    return state | {"warnings": warnings}, before is None


def _reads(record: SourceRecord, topic: Topic) -> bool:
    """With a new password, the broker still has its messages."""
    return bool(record.session) and str(topic_of(record)) == str(topic)


async def _try_the_broker(tenant: Tenant, record: SourceRecord) -> list[str]:
    try:
        await asyncio.wait_for(subscribe_once(tenant, record), _FIRST_TRY_SECONDS)
    except (BrokerError, TimeoutError) as error:
        return [f"{str(error) or 'The broker has not answered yet.'} The server keeps trying."]
    return []


async def delete_source(tenant: Tenant, name: str) -> None:
    """The reads that it holds are stored first."""
    intake = tenant.part(Intake)
    while not await intake.sources.delete(await intake.send_held(name)):
        pass
