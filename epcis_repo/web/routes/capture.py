"""The routes that capture, and the record of each capture."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import NotRequired, TypedDict

from aiohttp import web

from epcis_repo.formats.base_reader import Options
from epcis_repo.formats.capture_jobs import JobReply, job_as_json, job_as_xml
from epcis_repo.formats.jsonld.documents import JsonEventList
from epcis_repo.model.access import Right
from epcis_repo.model.errors import ValidationError
from epcis_repo.model.events.event import Syntax
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.values import parse_count, parse_flag
from epcis_repo.model.refusals import Refusal, Sender
from epcis_repo.model.times import datetime_from_millis, to_millis
from epcis_repo.services.capture.parsing import options_of
from epcis_repo.web.bodies import chunks_as_sent, content_coding
from epcis_repo.web.helpers import (
    SETTINGS,
    json_reply,
    link,
    listing_reply,
    page_size,
    page_start,
    parameter,
    segment,
    services,
    span,
)
from epcis_repo.web.metrics import count_events
from epcis_repo.web.negotiation import media_type, output_format_for
from epcis_repo.web.refusals import sender_of
from epcis_repo.web.routing import PAGING, SPAN, Route, needing

BEHAVIOUR = "GS1-Capture-Error-Behaviour"
_SAY_NOTHING = ("application/octet-stream", "application/x-www-form-urlencoded")  # as clients' default types
_LIMIT = {"limit": "Most refusals; 100 by default"}
_REPAIR = {"repair": "Whether to repair common vendor mistakes"}


class ReceiptReply(TypedDict):
    """What a capture has stored. `errors` are of the events that were left out."""

    captureID: str
    stored: int
    duplicates: int
    warnings: tuple[str, ...]
    errors: NotRequired[tuple[str, ...]]
    masterData: NotRequired[int]


class RefusalsReply(TypedDict):
    """Refused documents."""

    refusals: list[Refusal]


def _options(request: web.Request) -> Options:
    # The bytes say what they are, gzip included, so Content-Type refuses nothing that can be read.
    content_coding(request)
    behaviour = request.headers.get(BEHAVIOUR, "rollback").strip().lower()
    if behaviour not in ("rollback", "proceed"):
        raise ValidationError(f"{BEHAVIOUR}: {quoted(behaviour)} is not rollback or proceed.")
    repair = parameter(request, "repair", parse_flag, True) if "repair" in request.query else None
    options = options_of(request.app[SETTINGS], repair, behaviour == "proceed")
    if request.content_type.endswith(("xml", "json")) or request.content_type in _SAY_NOTHING:
        return options
    return replace(options, other_type=quoted(request.content_type))


def _upload_of(request: web.Request) -> tuple[AsyncIterator[bytes], int | None, Options, Sender]:
    return chunks_as_sent(request), request.content_length, _options(request), sender_of(request)


async def post_document(request: web.Request) -> web.Response:
    receipt = await services(request).capture(*_upload_of(request))
    count_events(request, receipt.stored, receipt.duplicates)
    body = ReceiptReply(
        captureID=receipt.capture_id, stored=receipt.stored, duplicates=receipt.duplicates, warnings=receipt.warnings
    )
    if receipt.errors:
        body["errors"] = receipt.errors
    if receipt.master_data:
        body["masterData"] = receipt.master_data
    if receipt.syntax is Syntax.XML_1:
        return json_reply(body)
    return json_reply(body, 202, {"Location": f"{request.app[SETTINGS].base_path}/capture/{receipt.capture_id}"})


async def post_event(request: web.Request) -> web.Response:
    output_format = output_format_for(request)
    event = await services(request).capture.one_event(*_upload_of(request))
    count_events(request, 1, 0)
    return json_reply(
        JsonEventList(output_format).alone(event), 201, {"Location": link(request, "/events", event.event_id or "")}
    )


async def get_job(request: web.Request) -> web.Response:
    content_type = media_type(request.headers.get("Accept", ""))
    job = await services(request).repository.capture_jobs.get(segment(request, "captureID"))
    if "xml" in content_type:
        return web.Response(body=job_as_xml(job), content_type=content_type)
    return json_reply(job_as_json(job))


async def get_jobs(request: web.Request) -> web.Response:
    listing = await services(request).repository.capture_jobs.latest(page_size(request), page_start(request))
    return listing_reply(request, listing, list(map(job_as_json, listing.members)))


async def get_refusals(request: web.Request) -> web.Response:
    """A refusal quotes its document, so only an admin sees those of other keys."""
    caller, limit = services(request).caller, parameter(request, "limit", parse_count, 100)
    own_key = None if Right.ADMIN in caller.rights else caller.key_id
    start, end = (datetime_from_millis(to_millis(each)) for each in span(request))
    found = await services(request).repository.refusals.latest(limit, own_key, (start, end)) if limit else []
    return json_reply(RefusalsReply(refusals=found))


ROUTES = needing(
    Right.CAPTURE,
    *(
        Route("POST", path, post_document, summary, ReceiptReply, (200, 202), "Document", _REPAIR)
        for path, summary in (
            ("/capture", "Captures a document"),
            ("/epcis-repository/capture", "Fosstrak's path for /capture"),
        )
    ),
    Route("GET", "/capture", get_jobs, "The captures, latest first", list[JobReply], parameters=PAGING),
    Route("GET", "/capture/{captureID}", get_job, "One capture's outcome", JobReply),
    Route(
        "GET", "/refusals", get_refusals, "The refused documents, latest first", RefusalsReply, parameters=_LIMIT | SPAN
    ),
    Route("POST", "/events", post_event, "Captures one EPCIS 2.0 event", "Event", (201,), "Event", _REPAIR),
)
