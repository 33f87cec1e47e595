"""What the routes that follow objects share: a request's view of the events, and its reply."""

from typing import Any

from aiohttp import web

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.identifiers.epc_patterns import check_identifier
from epcis_repo.model.messages import quoted
from epcis_repo.model.times import format_utc
from epcis_repo.tracing.shipped_contents import open_callers_view
from epcis_repo.tracing.store import EventRecords
from epcis_repo.tracing.tracer import Tracer
from epcis_repo.web.helpers import WATERMARK, segment, services, table_reply
from epcis_repo.web.negotiation import output_format_for
from epcis_repo.web.scans import report_scan

UNKNOWN_NAME = (
    "No event names {}. That is not an all-clear: it may be misspelt, or its events may not have been captured here."
)
_UNINDEXED = "Some old events are not indexed yet, and their lots may be missing. `epcis-repo index status` shows when."


def epc_of(request: web.Request) -> str:
    text = segment(request, "epc")
    try:
        return next(iter(identifiers_in(text)), None) or check_identifier(text)
    except ValueError as error:
        raise QueryParameterError(f"{error}.") from None


async def view_for(request: web.Request) -> EventRecords:
    core = services(request)
    return await open_callers_view(core, core.settings.max_read_events)


class TraceReply:
    """One request's view of the events, and its reply."""

    def __init__(self, request: web.Request, source: EventRecords) -> None:
        self.request = request
        self.source = source
        self.tracer = Tracer(source)
        self.warnings: list[str] = []
        self.gaps: list[str] = []  # warnings that make it incomplete
        self.is_known: bool | None = None  # for an answer about one identifier
        self.watermark = source.snapshot.watermark
        self.output_format = output_format_for(request)

    @classmethod
    async def begin(cls, request: web.Request) -> "TraceReply":
        return cls(request, await view_for(request))

    async def check_known(self, name: str, is_answered: bool) -> None:
        """An empty answer says whether any event names the object at all."""
        self.note_known(name, is_answered or await self.source.knows(name))

    def note_known(self, name: str, is_known: bool) -> None:
        self.is_known = is_known
        if not is_known:
            self.warnings.append(UNKNOWN_NAME.format(quoted(name)))

    def formatted(self, names: Any) -> list[str]:
        return [self.output_format.identifier(self.tracer.history.as_written[name]) for name in names]

    def reply(self, body: dict[str, Any], rows: str = "", columns: tuple[str, ...] = ()) -> web.Response:
        """With `columns`, the list named `rows` can also be had as CSV."""
        body = {**self.tracer.remarks, **body}
        if self.source.lacks_lots:
            self.gaps.append(_UNINDEXED)
        body["warnings"] = [*body["warnings"], *self.warnings, *self.gaps]
        body["truncated"] |= bool(self.gaps)
        headers = {
            WATERMARK: format_utc(self.watermark),
            "EPCIS-Truncated": str(body["truncated"]).lower(),
            **report_scan(self.request, self.source.scanned),
        }
        if self.is_known is not None:
            body["known"], headers["EPCIS-Known"] = self.is_known, str(self.is_known).lower()
        return table_reply(self.request, body, rows, columns, headers)
