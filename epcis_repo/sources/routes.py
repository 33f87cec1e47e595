"""The routes for sources, and for their reads."""

from typing import Annotated, NotRequired, TypedDict

import msgspec
from aiohttp import web

from epcis_repo.model.access import Right
from epcis_repo.model.query.values import parse_flag
from epcis_repo.sources.batches import MAX_BODY_BYTES, Batch, Body
from epcis_repo.sources.intake import Intake, Stored
from epcis_repo.sources.model import Source
from epcis_repo.sources.service import SourceState, delete_source, put_source, states_of
from epcis_repo.web.bodies import json_body, whole_body
from epcis_repo.web.helpers import json_reply, parameter, segment, services
from epcis_repo.web.metrics import count_events
from epcis_repo.web.refusals import sender_of
from epcis_repo.web.routing import Route

_Event = Annotated[msgspec.Raw, msgspec.Meta(extra_json_schema={"type": "object"})]


class SourcesReply(TypedDict):
    """A tenant's sources."""

    sources: list[SourceState]


class ReadsReply(TypedDict):
    """What a body has come to. A dry run stores nothing, and gives the `events` that it would."""

    reads: int
    filtered: int
    sightings: int
    held: int
    stored: int
    duplicates: int
    warnings: list[str]
    events: NotRequired[list[_Event]]


def _intake(request: web.Request) -> Intake:
    return services(request).tenant.part(Intake)


async def get_sources(request: web.Request) -> web.Response:
    return json_reply(SourcesReply(sources=await states_of(services(request).repository)))


async def get_source(request: web.Request) -> web.Response:
    record = await _intake(request).sources.named(segment(request, "source"))
    [state] = await states_of(services(request).repository, [record])
    return json_reply(state)


async def put(request: web.Request) -> web.Response:
    source = await json_body(request, Source)
    state, is_new = await put_source(services(request).tenant, segment(request, "source"), source)
    return json_reply(state, 201 if is_new else 200)


async def delete(request: web.Request) -> web.Response:
    await delete_source(services(request).tenant, segment(request, "source"))
    return web.Response(status=204)


async def post_reads(request: web.Request) -> web.Response:
    intake, is_dry_run = _intake(request), parameter(request, "dryRun", parse_flag, False)
    record = await intake.sources.named(segment(request, "source"))
    body = Body(await whole_body(request, MAX_BODY_BYTES), services(request).repository.session.clock.now())
    batch = await intake.read(record, [body])
    if batch.refused:
        raise batch.refused[0]
    if is_dry_run:
        sightings, events = await intake.preview(record, batch)
        return json_reply(_reply(batch, Stored(sightings)) | {"events": list(map(msgspec.Raw, events))})
    stored = await intake.store(record, batch, sender_of(request), bool(record.source.hold))
    count_events(request, stored.events, stored.duplicates)
    return json_reply(_reply(batch, stored))


def _reply(batch: Batch, stored: Stored) -> ReadsReply:
    return {
        "reads": batch.reads,
        "filtered": batch.filtered,
        "sightings": stored.sightings,
        "held": stored.held,
        "stored": stored.events,
        "duplicates": stored.duplicates,
        "warnings": batch.warnings,
    }


_SOURCE = "/sources/{source}"
ROUTES = [
    Route("GET", "/sources", get_sources, "The sources, each with its last read and its refusals", SourcesReply),
    Route("GET", _SOURCE, get_source, "A source", SourceState),
    Route("PUT", _SOURCE, put, "Defines a source, or replaces its settings", SourceState, (200, 201), Source),
    Route("DELETE", _SOURCE, delete, "Deletes a source. Its events stay", "", (204,)),
    Route(
        "POST",
        f"{_SOURCE}/reads",
        post_reads,
        "Takes a body just as the source's device sends it",
        ReadsReply,
        body="*/*",
        parameters={"dryRun": "Whether only to show the events that the body would make"},
        right=Right.CAPTURE,
    ),
]
