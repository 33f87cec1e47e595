"""What the routes that follow goods share: a request's evidence, and its reply."""

from collections.abc import Iterable

from aiohttp import web

from epcis_repo.history.evidence import Evidence
from epcis_repo.history.rules import Effect
from epcis_repo.history.store import EventRecords
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.identifiers.epc_patterns import check_identifier
from epcis_repo.model.replies import AboutGoods, Remarks
from epcis_repo.model.times import format_utc
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.tracing.partners.view import open_callers_view
from epcis_repo.tracing.recall.model import nothing_known_of
from epcis_repo.web.helpers import WATERMARK, large_table_reply, segment, services
from epcis_repo.web.negotiation import output_format_for
from epcis_repo.web.scans import report_scan

_PRUNED = "The captures before {} have been pruned, and this answer may lack what they told."
_MOST_ABOUT_EVENTS = 10  # warnings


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
    """One request's evidence, and its reply."""

    def __init__(self, request: web.Request, source: EventRecords) -> None:
        self.request = request
        self.source = source
        self.evidence = Evidence(source)
        self.history = self.evidence.history
        self.warnings: list[str] = []
        self.gaps: list[str] = []  # warnings that make it incomplete
        self.is_known: bool | None = None  # for an answer about one identifier
        self.watermark = source.snapshot.watermark
        self.output_format = output_format_for(request)
        self._is_all_kept = False  # no prune can have taken anything from this answer

    @classmethod
    async def begin(cls, request: web.Request) -> "TraceReply":
        return cls(request, await view_for(request))

    async def check_known(self, name: str, is_answered: bool) -> None:
        """An empty answer says whether any event names the object at all."""
        self.note_known(name, is_answered or await self.source.knows(name))

    def note_known(self, name: str, is_known: bool) -> None:
        self.is_known = is_known
        if not is_known:
            self.warnings.append(nothing_known_of(name))

    def begins_with_the_making_of(self, names: Iterable[str]) -> None:
        """A lot can be made over a long time, so only an object's making shows where its story begins."""
        if self.source.snapshot.first > BEGINNING:
            firsts = [next(iter(self.history.own_steps(name)), None) for name in set(names) - self.history.classes]
            made = [step for step in firsts if step and step.effect is Effect.MAKE]
            self._is_all_kept = 0 < len(made) == len(set(names))

    def formatted(self, names: Iterable[str]) -> list[str]:
        return [self.output_format.identifier(self.history.written[name]) for name in names]

    @property
    def remarks(self) -> Remarks:
        """What every answer says about itself."""
        gaps, first = list(self.gaps), self.source.snapshot.first
        if first > BEGINNING and not self._is_all_kept:
            gaps.append(_PRUNED.format(format_utc(first)))
        about_events = sorted(self.source.warnings)
        if len(about_events) > _MOST_ABOUT_EVENTS:
            more = f"There are {len(about_events) - _MOST_ABOUT_EVENTS:,} more warnings about single events."
            about_events[_MOST_ABOUT_EVENTS:] = [more]
        warnings = [*self.evidence.warnings, *about_events, *self.warnings, *gaps]
        return {"truncated": self.evidence.truncated or bool(gaps), "warnings": warnings}

    def about(self, epc: str) -> AboutGoods:
        return {**self.remarks, "epc": epc, "known": bool(self.is_known)}

    async def reply(self, body: Remarks, rows: str = "", columns: tuple[str, ...] = ()) -> web.Response:
        """With `columns`, the list named `rows` can also be had as CSV."""
        headers = {
            WATERMARK: format_utc(self.watermark),
            "EPCIS-Truncated": str(body["truncated"]).lower(),
            **report_scan(self.request, self.source.scanned),
        }
        if self.is_known is not None:
            headers["EPCIS-Known"] = str(self.is_known).lower()
        return await large_table_reply(self.request, body, rows, columns, headers)
