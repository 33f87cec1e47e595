"""Reads and writes the lines of stock. An index on a line's site and end spares reading the lines that are over."""

from collections.abc import Collection
from decimal import Decimal
from hashlib import sha256

import msgspec
from pymongo import ReplaceOne

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.times import Nanos, to_millis
from epcis_repo.store.connection import Document, write_once
from epcis_repo.store.schema import BY_SITE, STOCK
from epcis_repo.store.session import Session
from epcis_repo.tracing.stock import Line
from epcis_repo.tracing.summaries.lines import DeltaPage, Deltas, LineChanges, StoredLine, site_digest, total_until
from epcis_repo.tracing.summaries.model import SummaryProgress

_LINES_A_WRITE = 10_000
_ABOUT_A_LINE = 500  # bytes' worth of work
_SITE_BYTES = 4 + 8  # the generation and the site's digest, with which a line's _id begins
_line = msgspec.json.Decoder(StoredLine).decode
_deltas = msgspec.json.Decoder(Deltas).decode


class StockLines:
    """One generation's lines."""

    def __init__(self, session: Session, progress: SummaryProgress) -> None:
        self._session = session
        self._lines = session.database[STOCK]
        self._generation = progress.generation.to_bytes(4)
        self._step = progress.step + 1

    async def add(self, changes: LineChanges) -> None:
        """Those of the window in flight. A line that has its step already is left as it is."""
        by_id = {self._generation + digest: each for digest, each in changes.items()}
        ids = sorted(by_id)
        async with self._session.translating_errors():
            for start in range(0, len(ids), _LINES_A_WRITE):
                some = {each: by_id[each] for each in ids[start : start + _LINES_A_WRITE]}
                found = await self._lines.find({"_id": {"$in": list(some)}}, batch_size=len(some) + 1).to_list()
                for writes in self._writes(some, {each["_id"]: each for each in found}):
                    await self._write(writes)

    def _writes(self, changes: LineChanges, found: dict[bytes, Document]) -> tuple[list[Document], list[Document]]:
        """The pages, which must be there first, and the lines."""
        pages, lines = [], []
        for line_id, change in changes.items():
            if line_id in found and found[line_id]["step"] >= self._step:
                continue
            stored = _line(found[line_id]["data"]) if line_id in found else StoredLine(change.line)
            for page, deltas in stored.add(change, self._step).items():
                pages.append({"_id": _page_id(line_id, page), "data": msgspec.json.encode(deltas)})
            since, until = map(to_millis, stored.span)
            fields = {"site": line_id[:_SITE_BYTES], "since": since, "until": until}
            lines.append({"_id": line_id, **fields, "data": msgspec.json.encode(stored)})
        return pages, lines

    async def _write(self, documents: list[Document]) -> None:
        step = self._step
        writes = [ReplaceOne({"_id": x["_id"], "step": {"$lt": step}}, x | {"step": step}, True) for x in documents]
        await write_once(self._lines, writes)  # another server has written those

    async def at(self, sites: Collection[str], time: Nanos) -> list[tuple[Line, Decimal]]:
        moment = to_millis(time)
        where = {"site": {"$in": list(map(self._site, sites))}, "until": {"$gte": moment}, "since": {"$lte": moment}}
        async with self._session.translating_errors():
            found = await self._lines.find(where, {"data": 1}, hint=BY_SITE, batch_size=100_000).to_list()
            lines = await in_thread_if_large(
                len(found) * _ABOUT_A_LINE, lambda: {each["_id"]: _line(each["data"]) for each in found}
            )
            cut = {_page_id(key, page): each.line for key, each in lines.items() for page in each.pages_around(time)}
            pages = await self._lines.find({"_id": {"$in": list(cut)}}).to_list() if cut else []

        def totals() -> list[tuple[Line, Decimal]]:
            in_pages = [(cut[each["_id"]], total_until(_deltas(each["data"]), time)) for each in pages]
            return [(each.line, each.total_at(time)) for each in lines.values()] + in_pages

        return await in_thread_if_large(len(found) * _ABOUT_A_LINE, totals)

    async def has_any(self, site: str) -> bool:
        async with self._session.translating_errors():
            return await self._lines.find_one({"site": self._site(site)}, {"_id": 1}, hint=BY_SITE) is not None

    def _site(self, site: str) -> bytes:
        return self._generation + site_digest(site)


def _page_id(line_id: bytes, page: DeltaPage) -> bytes:
    """As long as a line's, since MongoDB orders binary values by their length first."""
    return line_id[:_SITE_BYTES] + sha256(line_id + page.step.to_bytes(8) + page.number.to_bytes(4)).digest()[:12]
