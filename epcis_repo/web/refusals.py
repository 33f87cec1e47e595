"""Notes who sent a document, and keeps the reason when one is refused."""

import asyncio
import math
import time
from contextlib import suppress
from email.message import Message

import msgspec
from aiohttp import web

from epcis_repo.model.access import DEFAULT_TENANT, without_secrets
from epcis_repo.model.errors import QueryParameterError, UnavailableError
from epcis_repo.model.findings import Finding
from epcis_repo.model.query.values import parse_flag
from epcis_repo.model.refusals import Refusal, Sender
from epcis_repo.web.helpers import CALLER, SETTINGS, TENANTS, parameter
from epcis_repo.web.metrics import request_id
from epcis_repo.web.problems import PROBLEM_JSON

_LONGEST_TEXT = 1000
_TIMEOUT_SECONDS = 1
_CHEAP_TO_CAUSE = (401, 403, 429, 503)  # a client can have thousands of these a second
_CHEAP_ONES_APART_SECONDS = 1


class _Problem(msgspec.Struct):
    detail: str
    faults: tuple[Finding, ...] = ()
    repairable: bool = False


def sender_of(request: web.Request) -> Sender:
    """Behind a proxy, the address is the last in X-Forwarded-For, which that proxy has added."""
    forwarded = request.headers.get("X-Forwarded-For", "") if request.app[SETTINGS].public_url else ""
    address = _storable(forwarded.rpartition(",")[2].strip()[:100]) or request.remote or ""
    source = request.match_info.get("source")
    return Sender(address, request[CALLER].name if CALLER in request else None, source and _storable(source[:200]))


def is_dry_run(request: web.Request) -> bool:
    with suppress(QueryParameterError):
        return "source" in request.match_info and parameter(request, "dryRun", parse_flag, False)
    return False


class RefusalNotes:
    """Writes refusals to their senders' tenants. A sender with no valid key counts as the default tenant's."""

    def __init__(self) -> None:
        self._noted_at: dict[tuple[str | None, int], float] = {}

    async def note(self, request: web.Request, reply: web.Response) -> None:
        """The reply goes out all the same if the database does not take the note."""
        caller = request.get(CALLER)
        key_id, tenant = (caller.key_id, caller.tenant) if caller else (None, DEFAULT_TENANT)
        repository = request.app[TENANTS].repositories.get(tenant)
        if repository is None or is_dry_run(request) or not self._is_due(key_id, reply.status):
            return
        problem = msgspec.json.decode(reply[PROBLEM_JSON], type=_Problem)
        refusal = Refusal(
            repository.session.clock.now(),
            sender_of(request),
            reply.status,
            problem.detail,
            problem.faults,
            problem.repairable,
            request.content_length and min(request.content_length, 2**62),
            _storable(request.headers.get("User-Agent", "")[:200]),
            request_id.get(),
            file_name=_file_name_of(request),
        )
        with suppress(UnavailableError, TimeoutError):
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                await repository.refusals.add(refusal, key_id)

    def _is_due(self, key_id: str | None, status: int) -> bool:
        if status in _CHEAP_TO_CAUSE:
            if time.monotonic() - self._noted_at.get((key_id, status), -math.inf) < _CHEAP_ONES_APART_SECONDS:
                return False
            self._noted_at[key_id, status] = time.monotonic()
        return True


def _file_name_of(request: web.Request) -> str:
    header = Message()
    header["Content-Disposition"] = _storable(request.headers.get("Content-Disposition", "")[:_LONGEST_TEXT])
    with suppress(ValueError, TypeError):
        return _storable(header.get_filename(""))
    return ""


def _storable(header: str) -> str:
    return without_secrets(header.encode(errors="replace").decode())
