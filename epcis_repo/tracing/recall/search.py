"""Finds all that a recall concerns, and where each is now."""

from collections import defaultdict
from collections.abc import Collection
from functools import partial

from msgspec.structs import replace

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.identifiers.epc_patterns import is_class
from epcis_repo.model.lots import is_product, number_of, product_of
from epcis_repo.model.object_roles import Role
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import MAX_DEPTH
from epcis_repo.tracing.lineage import Lineage
from epcis_repo.tracing.recall.balances import Account
from epcis_repo.tracing.recall.model import CONSUMED, DECOMMISSIONED, PRESENT, Affected, Balance
from epcis_repo.tracing.recall.rows import Label, holder_rows, labels_of, object_row, whereabouts_of
from epcis_repo.tracing.stock.following import stock_of
from epcis_repo.tracing.stock.timeline import OWN_EVENTS, Timelines
from epcis_repo.tracing.tracer import Tracer

_COARSER = "Its events name only the {}, and not the {}, so it may or may not be concerned."
_MADE_FROM_COARSER = "It was made from goods whose events do not say whether they are concerned."
_ALSO_COARSER = "Some may have left under events that name only the product."
_NO_MAKING = "No event makes {}. It is first seen as it is packed at {}, where there may be more."
_RESTATED = "An event lists {} beside a container that holds some. Only what goes beyond that is taken to be loose."
_ABOUT_AN_OBJECT = 2000  # bytes' worth of work


def _is_lot_or_product(name: str) -> bool:
    return bool(number_of(name)) or is_product(name)


class Recall:
    """One recall. `run` fills in its rows, balances and warnings."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._history = tracer.history
        self._lineage = Lineage(tracer)
        self._timelines = Timelines(tracer)
        self._labels: dict[str, Label] = {}
        self._rows: dict[str, list[Affected]] = {}
        self._accounts = defaultdict[str, Account](Account)
        self._last_seen: dict[str, Nanos] = {}  # of the objects that are still there
        self._coarser: dict[str, tuple[Nanos, int]] = {}  # lots and products that may hide some: since when, and depth
        self.warnings: list[str] = []

    @property
    def rows(self) -> list[Affected]:
        return [row for rows in self._rows.values() for row in rows]

    @property
    def balances(self) -> list[Balance]:
        written = self._history.as_written
        return [
            each for lot in self._rows if lot in self._accounts for each in self._accounts[lot].balances(written[lot])
        ]

    def lot_of(self, row: Affected) -> str | None:
        return self._labels.get(self._history.identity(row.epc), Label()).lot

    async def run(self, roots: Collection[str]) -> None:
        depth = 0
        for _ in range(MAX_DEPTH):
            await self._lineage.forward(roots, OWN_EVENTS, depth)
            new = [name for name in self._lineage.found if name not in self._rows]
            await self._describe(new)
            for row in (row for name in new if depth for row in self._rows[name]):
                row.doubt(_MADE_FROM_COARSER)
            roots, depth = await self._follow_coarser(new)
            if not roots:
                break
        else:
            self._history.too_deep = True
        await self._describe_coarser()

    async def _describe(self, names: list[str]) -> None:
        history = self._history
        classes = dict.fromkeys(
            name for name in names if is_class(history.as_written[name]) and self._timelines.own(name)
        )
        await self._tracer.read_containers(dict.fromkeys(names, (EARLIEST, LATEST)))
        await self._timelines.read_vague_containers(dict.fromkeys(classes, EARLIEST))

        def describe() -> None:
            self._labels |= labels_of(history, names)
            self._rows |= {name: [] for name in names}
            self._describe_objects([name for name in names if name not in classes and not _is_lot_or_product(name)])
            for name in classes:
                self._describe_class(name)
            self._describe_the_rest(names)
            for name in names:
                self._label(name, self._rows[name])

        await in_thread_if_large(len(names) * _ABOUT_AN_OBJECT + len(classes) * 10**5, describe)

    def _describe_objects(self, names: list[str]) -> None:
        history = self._history
        for group in history.alike(names):
            if not (steps := history.steps(group[0], EARLIEST, LATEST)):
                continue
            model = object_row(history, group[0], 0, steps)
            own = [record for record, via in steps if not via]
            is_made = any(each.outputs or (each.type, each.action) == ("ObjectEvent", "ADD") for each in own)
            for name in group:
                row = replace(model, epc=history.as_written[name], depth=self._lineage.found[name].depth)
                self._rows[name].append(row)
                if lot := self._labels.get(name, Label()).lot:
                    self._accounts[lot].add_object(row, is_made)
                if row.state == PRESENT:
                    self._last_seen[name] = steps[-1].record.time

    def _describe_class(self, name: str) -> None:
        written = self._history.as_written
        stock = stock_of(self._history, self._timelines.of(name, EARLIEST))
        self._rows[name] += holder_rows(self._history, name, self._lineage.found[name].depth, stock)
        self._accounts[name].add_stock(stock)
        if stock.is_restated:
            self.warnings.append(_RESTATED.format(written[name]))
        for site in stock.first_packed_at:
            self.warnings.append(_NO_MAKING.format(written[name], written.get(site.name, "an unnamed place")))

    def _describe_the_rest(self, names: list[str]) -> None:
        """A lot that has no holder, since it is used up or has only serial numbers, still has a row."""
        present = {self._labels.get(name, Label()).lot for name in self._last_seen}
        for name in (each for each in names if not self._rows[each]):
            if records := self._history.records(name, EARLIEST, LATEST):
                own = [each.record for each in self._timelines.own(name)]
                if name in present or not (own or number_of(name)):
                    state = PRESENT
                else:
                    state = DECOMMISSIONED if records[-1].decommissions else CONSUMED
                written, depth = self._history.as_written[name], self._lineage.found[name].depth
                self._rows[name].append(Affected.at(written, depth, state, whereabouts_of(own)))

    def _label(self, name: str, rows: list[Affected]) -> None:
        lot, number, expiry = self._labels.get(name, Label())
        if name != product_of(name):
            for row in rows:
                row.lot, row.expiry = number, expiry or self._labels.get(lot or "", Label()).expiry

    async def _follow_coarser(self, names: list[str]) -> tuple[list[str], int]:
        """A quantity of a product may be of any of its lots, and one of a lot may be any of its serial numbers.

        Returns what was made from such quantities, and its depth.
        """
        found, starts = self._lineage.found, dict[str, tuple[Nanos, int]]()
        for name in names:
            records = self._history.records(name, EARLIEST, LATEST) if number_of(name) else ()
            if (since := records[0].time if records else self._last_seen.get(name)) is not None:
                for coarser in filter(None, {self._labels.get(name, Label()).lot, product_of(name)} - found.keys()):
                    starts[coarser] = min(starts.get(coarser, (LATEST, 0)), (since, found[name].depth))
        starts = {name: each for name, each in starts.items() if each < self._coarser.get(name, (LATEST, 0))}
        if not starts:
            return [], 0
        self._coarser |= starts
        await self._tracer.read((starts, (Role.CLASS, Role.INPUT_CLASS), min(starts.values())[0], LATEST))
        entries = [each for name, (since, _) in starts.items() for each in self._timelines.own(name, since)]
        outputs = await self._lineage.outputs_of([each.record for each in entries if each.used])
        return [name for name in outputs if name not in found], min(depth for _, depth in starts.values()) + 1

    async def _describe_coarser(self) -> None:
        starts = {name: since for name, (since, _) in self._coarser.items() if name not in self._rows}
        starts = {name: since for name, since in starts.items() if self._timelines.own(name, since)}
        await self._timelines.read_containers(starts)
        for name, since in starts.items():
            entries = [each for each in self._timelines.of(name, since) if not each.makes]
            stock = await in_thread_if_large(len(entries) * 500, partial(stock_of, self._history, entries))
            rows = list(holder_rows(self._history, name, self._coarser[name][1], stock))
            places = {place for row in rows for place in (row.biz_location, row.read_point) if place}
            for row in self.rows:
                if row.holder == "site" and product_of(row.epc) == name and places & {row.biz_location, row.read_point}:
                    row.doubt(_ALSO_COARSER)
            for lot, account in self._accounts.items():
                account.is_doubted |= bool(rows) and name in (lot, product_of(lot))
            for row in rows:
                row.lot = number_of(name)
                row.doubt(_COARSER.format(*(("lot", "serial numbers") if row.lot else ("product", "lot"))))
            self._rows[name] = rows
