"""Finds all that a recall concerns, and where each is now."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from epcis_repo.history.doubts import Doubt, explained
from epcis_repo.history.evidence import Evidence, Lookup
from epcis_repo.history.records import NO_LABEL, Label
from epcis_repo.history.replay.history import MAX_DEPTH
from epcis_repo.history.replay.lots.books import Books
from epcis_repo.history.replay.lots.entries import entries_of
from epcis_repo.history.replay.objects import Journey
from epcis_repo.history.replay.steps import Part, Step
from epcis_repo.history.replay.stories import ONLY_NOW
from epcis_repo.history.replay.whereabouts import CONSUMED, DECOMMISSIONED, Whereabouts
from epcis_repo.history.rules import Effect
from epcis_repo.model.events.dealings import gln_of
from epcis_repo.model.events.lots import number_of, product_of
from epcis_repo.model.events.object_roles import Role
from epcis_repo.model.times import LATEST, Nanos
from epcis_repo.tracing.contents import NOW, held_during
from epcis_repo.tracing.lineage import Lineage, Relative
from epcis_repo.tracing.recall.marks import recalled_among
from epcis_repo.tracing.recall.model import CONTAINER, PRESENT, SHIPMENT, SITE, Affected, Balance
from epcis_repo.tracing.recall.rows import (
    Row,
    Rows,
    as_contents,
    label_of_class,
    labelled,
    lot_rows,
    object_rows,
    row_at,
)
from epcis_repo.tracing.recall.totals import Account

_COARSER = "Its events name only the {}, and not the {}, so it may or may not be concerned."
_MADE_FROM_COARSER = "It was made from goods whose events do not say whether they are concerned."
_NO_MAKING = "No event makes {}. It is first seen as it is packed at {}, where there may be more."
_RESTATED = "An event lists {} beside a container that holds some. Only what goes beyond that is taken to be loose."


_NO_ROWS = Rows([], [], None)


class _Start(NamedTuple):
    """Since when quantities of a lot or a product may hide some of the goods, and how deep those are."""

    since: Nanos = LATEST
    depth: int = 0


class Recall:
    """One recall. `run` or `locate` fills in its rows, balances and warnings."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._history = evidence.history
        self._lineage = Lineage(evidence)
        self._accounts = defaultdict[str, Account](Account)
        self._present: set[str | None] = set()  # the lots that have serial numbers which still exist
        self._recalled: set[str] = set()  # the lots and products that are marked as a whole
        self._expiries: dict[str, str | None] = {}  # of the lots
        self._overdrawn: dict[str, set[str]] = {}  # the sites that gave more of a lot than they had as quantities
        self._unshipped: dict[str, set[str]] = {}  # and those that received some with no shipment
        self._wider: dict[str, _Start] = {}
        self._wider_read: dict[str, _Start] = {}
        self.rows_of: dict[str, Rows] = {}
        self.warnings: list[str] = []

    @property
    def groups(self) -> list[Rows]:
        return list(dict.fromkeys(self.rows_of.values()))

    def objects(self, names: Iterable[str] | None = None) -> list[Affected]:
        """The rows of these, or of all."""
        written, rows_of = self._history.written, self.rows_of
        return [
            replace(row.affected, epc=written[name])
            for name in (rows_of if names is None else names)
            for row in rows_of[name].rows
        ]

    @property
    def balances(self) -> list[Balance]:
        lots = [name for name in self._accounts if name in self._lineage.found]
        return [each for lot in lots for each in self._accounts[lot].balances(self._history.written[lot])]

    async def run(self, roots: Collection[str]) -> None:
        """Of these, of what they hold, and of all that was made from them."""
        think, found = self._evidence.think, self._lineage.found
        await self._lineage.forward(roots)
        await self._describe(list(found))
        await self._describe_contents(roots)
        for _ in range(MAX_DEPTH):
            made, depth = await self._follow_wider()
            if not made:
                break
            await self._lineage.forward(made, depth)
            new = [name for name in found if name not in self.rows_of]
            await self._describe(new)
            for row in (row for name in new for row in self.rows_of[name].rows):
                row.affected.doubt(_MADE_FROM_COARSER)
        else:
            self._history.too_deep = True
        await self._describe_wider()
        await think(self._doubt_those_drawn_on)
        await think(self._spread)

    async def locate(self, names: list[str]) -> None:
        """Of these alone."""
        await self._evidence.follow(names)
        await self._describe(names)

    async def _describe(self, names: list[str]) -> None:
        await self._evidence.think(partial(self._describe_all, names))
        groups = await self._evidence.think(lambda: {self.rows_of[name] for name in names})
        lots = {each.lot for each in groups if each.lot and each.lot not in self._expiries}
        recalled = await recalled_among(self._evidence, lots)
        for row in (row for each in groups if each.lot in recalled for row in each.rows):
            row.affected.recalled = True

    def _describe_all(self, names: list[str]) -> None:
        history = self._history
        self.rows_of |= dict.fromkeys(names, _NO_ROWS)
        lots = [name for name in names if name in history.classes]
        for name in lots:
            self._describe_class(name)
        for alike in history.alike(name for name in names if name not in history.classes):
            self._describe_objects(alike)
        for name in lots:
            if not self.rows_of[name].rows and history.knows(name):
                self._describe_by_its_events(name)

    def _depth_of(self, name: str) -> int:
        relative = self._lineage.found.get(name)
        return relative.depth if relative else 0

    def _add_rows(self, names: list[str], rows: Iterable[Row], label: Label, depth: int) -> None:
        """They are of one product. Only a class, which is alone, gets rows twice."""
        new = [row._replace(affected=labelled(self._history, names[0], row.affected, depth, label)) for row in rows]
        earlier = self.rows_of.get(names[0], _NO_ROWS).rows
        self.rows_of |= dict.fromkeys(names, Rows(names, earlier + new, label.lot))

    def _describe_objects(self, alike: list[str]) -> None:
        history, moves = self._history, self._history.moves(alike[0])
        journey = history.story(alike[0], ONLY_NOW, moves).state
        assert isinstance(journey, Journey)
        rows, found = object_rows(history, alike[0], journey), self._lineage.found
        groups = defaultdict[tuple[Label, str | None, Relative | None], list[str]](list)
        for name, label in zip(alike, history.labels(alike), strict=True):
            groups[label, product_of(name), found.get(name)].append(name)
        for (label, product, _), names in groups.items():
            depth = self._depth_of(names[0])
            expiry = label.expiry or self._expiries.get(label.lot or "")
            self._add_rows(names, rows, label._replace(expiry=expiry), depth)
            where = journey.likeliest.where
            if where.is_under_way and gln_of(where.dealing.recipient or "") in self._unshipped.get(label.lot or "", ()):
                self.rows_of[names[0]].rows[0].affected.doubt(explained([Doubt.RECEIVED_WITH_NO_SERIAL]))
            for row in self.rows_of[names[0]].rows:
                row.affected.recalled |= label.lot in self._recalled or product in self._recalled
            if label.lot:
                self._accounts[label.lot].add_objects(journey, len(names))
            if not where.end:
                self._present.add(label.lot)
                self._may_hide_in([label.lot, product], _Start(moves[-1].time, depth))

    def _describe_class(self, name: str) -> None:
        history = self._history
        books = history.story(name, ONLY_NOW).state
        assert isinstance(books, Books)
        label = label_of_class(history, name)
        self._expiries[name] = label.expiry
        self._add_rows([name], lot_rows(history, name, books), label, self._depth_of(name))
        self._accounts[name].add_quantities(books)
        if books.is_recalled:
            self._recalled.add(name)
        self._unshipped[name] = {gln_of(each.name) for each in books.sites.values() if each.unshipped}
        overdrawn = {gln_of(each.name) for each in books.sites.values() if Doubt.OVERDRAWN in each.pile.doubts}
        if overdrawn:
            self._overdrawn[name] = overdrawn
        if books.is_restated:
            self.warnings.append(_RESTATED.format(history.written[name]))
        for site in books.first_packed_at:
            place = books.sites[site].where.place
            at = place.location or place.read_point or "an unnamed place"
            self.warnings.append(_NO_MAKING.format(history.written[name], at))
        if number_of(name) and history.knows(name):
            self._may_hide_in([product_of(name)], _Start(history.own_steps(name)[0].time, self._depth_of(name)))

    def _describe_by_its_events(self, name: str) -> None:
        """A lot that has no holder, since it is used up or has only serial numbers, still has a row."""
        steps, where = self._history.own_steps(name), Whereabouts()
        own = [step for step in steps if step.part is not Part.LOT]
        for step in own:
            where.see(step)
        row = row_at(self._history.written[name], where)
        if name in self._present or not (own or number_of(name)):
            row.state = PRESENT
        else:
            row.state = DECOMMISSIONED if steps[-1].record.event.action == "DELETE" else CONSUMED
        self._add_rows([name], [Row(row)], label_of_class(self._history, name), self._depth_of(name))

    async def _describe_contents(self, roots: Collection[str]) -> None:
        """Of a lot, only what is in those containers is concerned."""
        history, think = self._history, self._evidence.think
        objects = await think(lambda: [name for name in roots if name not in history.classes])
        cohorts = await think(lambda: history.alike(objects))
        containers = [alike[0] for alike in cohorts if len(alike) == 1 and history.children(alike[0])]
        held = await held_during(self._evidence, [(name, NOW, NOW) for name in containers])
        new = [name for name in held if name not in self.rows_of]
        wider = dict(self._wider)
        await self.locate(new)
        self._wider = wider
        inside = {history.written[name] for name in (*containers, *held)}
        for name in history.classes.intersection(new):
            self.rows_of[name].rows[:] = [x for x in self.rows_of[name].rows if x.affected.container in inside]

    def _may_hide_in(self, classes: Iterable[str | None], start: _Start) -> None:
        """A quantity of a product may be of any of its lots, and one of a lot may be any of its serial numbers."""
        for name in filter(None, classes):
            self._wider[name] = min(self._wider.get(name, _Start()), start)

    def _quantities_of(self, name: str, since: Nanos) -> list[Step]:
        return [each for each in self._history.own_steps(name) if each.time >= since and each.part is not Part.LOT]

    async def _follow_wider(self) -> tuple[list[str], int]:
        """Returns what was made from such quantities, and its depth."""
        found = self._lineage.found
        starts = {name: start for name, start in self._wider.items() if name not in found}
        starts = {name: start for name, start in starts.items() if start < self._wider_read.get(name, _Start())}
        if not starts:
            return [], 0
        self._wider_read |= starts
        await self._evidence.read(Lookup(starts, (Role.CLASS, Role.INPUT_CLASS), min(starts.values()).since))
        steps = ((name, each) for name, start in starts.items() for each in self._quantities_of(name, start.since))
        outputs = await self._lineage.outputs_of([step.record for name, step in steps if name in step.record.used])
        return [name for name in outputs if name not in found], min(each.depth for each in starts.values()) + 1

    async def _describe_wider(self) -> None:
        starts = {name: start for name, start in self._wider_read.items() if name not in self.rows_of}
        starts = {name: start for name, start in starts.items() if self._quantities_of(name, start.since)}
        await self._evidence.follow_each({name: (start.since, LATEST) for name, start in starts.items()})
        if starts:
            await self._evidence.think(partial(self._describe_all_quantities, starts))

    def _describe_all_quantities(self, starts: dict[str, _Start]) -> None:
        finer, accounts = defaultdict[str | None, list[Affected]](list), defaultdict[str | None, list[Account]](list)
        for group in self.groups:
            finer[product_of(group.names[0])] += [row for row, *_ in group.rows if row.holder in (SITE, SHIPMENT)]
        for lot, account in self._accounts.items():
            for name in {lot, product_of(lot)}:
                accounts[name].append(account)
        for name, start in starts.items():
            self._describe_quantities(name, start, finer[name], accounts[name])

    def _describe_quantities(self, name: str, start: _Start, finer: list[Affected], accounts: list[Account]) -> None:
        """They cast a doubt on those rows and accounts, which are of finer goods."""
        history = self._history
        own = [each for each in self._quantities_of(name, start.since) if each.effect is not Effect.MAKE]
        books = history.story(name, ONLY_NOW, entries_of(name, own, history.links_since(name, start.since, {}))).state
        assert isinstance(books, Books)
        rows = list(lot_rows(history, name, books))
        places = {place for row, *_ in rows for place in (row.biz_location, row.read_point) if place}
        sites = {gln_of(each.name) for each in books.sites.values()}
        for row in finer:
            if row.holder == SITE and places & {row.biz_location, row.read_point}:
                row.doubt(explained([Doubt.LEFT_WITH_NO_LOT]))
            elif row.holder == SHIPMENT and row.recipient and gln_of(row.recipient) in sites:
                row.doubt(explained([Doubt.RECEIVED_WITH_NO_LOT]))
        for account in accounts:
            account.is_doubted |= bool(rows)
        words = ("lot", "serial numbers") if number_of(name) else ("product", "lot")
        for each in rows:
            each.affected.doubt(_COARSER.format(*words))
        self._add_rows([name], rows, NO_LABEL._replace(number=number_of(name)), start.depth)

    def _doubt_those_drawn_on(self) -> None:
        """Where more of a lot or a product has left than came as such, it has come out of the finer goods there."""
        for group in self.groups if self._overdrawn else ():
            for name in group.names[:1]:
                wider = {product_of(name): Doubt.LEFT_WITH_NO_LOT, group.lot: Doubt.LEFT_WITH_NO_SERIAL}
                for row in (each.affected for each in group.rows if each.affected.holder in (SITE, CONTAINER)):
                    site = gln_of(row.biz_location or row.read_point or "")
                    doubts = [wider[x] for x in wider if x != name and site in self._overdrawn.get(x or "", ())]
                    row.doubt(explained(doubts))

    def _spread(self) -> None:
        """Goods in a lot of containers may be wherever any of those is. Serial numbers share that lot's own rows."""
        history = self._history
        waiting = [(each.names[0], row) for each in self.groups for row in each.rows if row.in_lot]
        done = set[tuple[str, str]]()
        for name, row in waiting:
            outer = row.in_lot or ""
            owner = name if name in history.classes else outer
            if (owner, outer) in done or (owner == outer and outer in self._lineage.found):
                continue
            done.add((owner, outer))
            books = history.story(outer, ONLY_NOW).state
            assert isinstance(books, Books)
            rows = list(lot_rows(history, outer, books))
            if owner != outer:
                rows = list(as_contents(rows, but=row.affected))
            for each in rows:
                each.affected.uncertain = explained([Doubt.IN_A_LOT])
            self._add_rows([owner], rows, label_of_class(history, owner), row.affected.depth)
            waiting += [(owner, each) for each in rows if each.in_lot]
