"""Applies a lot's entries to its books."""

from collections import Counter

from epcis_repo.concurrency import stop_if_abandoned
from epcis_repo.history.records import Record
from epcis_repo.history.replay.chronicle import Chronicle
from epcis_repo.history.replay.lots.books import Books, Container
from epcis_repo.history.replay.lots.entries import LotEntry
from epcis_repo.history.replay.lots.loose import LooseGoods
from epcis_repo.history.replay.lots.packed import PackedGoods
from epcis_repo.history.replay.lots.yard import Yard
from epcis_repo.history.replay.piles import ZERO, Amount
from epcis_repo.history.replay.steps import Part, Step
from epcis_repo.history.rules import COUNTING, ENDING, FILLING, LEAVING, Effect
from epcis_repo.model.events.dealings import party_of

_MOST_TRIES = 50  # at one instant; what is still impossible then is applied as it is, and leaves its doubts


class LotReplay:
    """One lot's quantities, or those of a product that have no lot."""

    def __init__(self, books: Books, chronicle: Chronicle, has_lot: bool) -> None:
        self._books = books
        self._yard = Yard(books, chronicle)
        self._loose = LooseGoods(self._yard)
        self._packed = PackedGoods(self._yard, self._loose, has_lot)

    def apply(self, entries: list[LotEntry]) -> None:
        """They are of one instant. Each waits until it is possible: made before packed, received before sent on."""
        turns = Counter[str]()
        for _ in range(_MOST_TRIES if len(entries) > 1 else 0):
            waiting = []
            for entry in entries:
                if all(turns[name] >= turn for name, turn in entry.turns.items()) and self._is_possible(entry):
                    self._apply(entry)
                    turns.update(entry.turns.keys())
                else:
                    waiting.append(entry)
            if waiting and len(waiting) == len(entries):
                self._apply(waiting[0])
                turns.update(waiting.pop(0).turns.keys())
            entries = waiting
            if not entries:
                return
        for entry in entries:
            self._apply(entry)

    def _is_possible(self, entry: LotEntry) -> bool:
        record, amounts = entry.record, entry.used or entry.listed
        is_packing = record.packing is Effect.PACK
        if not amounts or (entry.carried and not is_packing) or record.effect in (Effect.MAKE, Effect.PROMISE):
            return True
        site, amount = self._yard.sites.known_for(record), amounts[0]
        if entry.used or is_packing or record.effect in (*LEAVING, *ENDING):
            return site is not None and site.pile.is_evident and site.pile.held(amount.kind) >= (amount.value or ZERO)
        if record.effect is Effect.WITHDRAW:
            return any(self._yard.loose.latest(amounts, record.dealing, None))
        if record.effect is Effect.ARRIVE:
            name = site.name if site else record.place.room or record.place.read_point
            return self._loose.is_expected(name, record, amounts)
        held = site.held_in_all(amount.kind) if site else ZERO
        return amount.value == held if record.step in COUNTING else (amount.value or ZERO) <= held > 0

    def _apply(self, entry: LotEntry) -> None:
        stop_if_abandoned()
        if entry.step.doubt:
            self._packed.infer(entry.step, entry.step.doubt)
        else:
            self._apply_event(entry)
        self._yard.settle(entry.time, entry.record)

    def _apply_event(self, entry: LotEntry) -> None:
        books, record = self._books, entry.record
        for amount in (*entry.listed, *entry.used, *entry.made):
            if amount.value:
                books.units.setdefault(amount.kind, amount.uom)
        if entry.listed and record.packing in FILLING:
            self._packed.fill(record, entry.listed)
        carried = {books.containers[step.via[0]]: step for step in entry.carried if step.via[0] in books.containers}
        for container, step in carried.items():
            self._packed.carry(container, step)
        if entry.listed and record.packing is Effect.UNPACK:
            self._packed.unpack(record, entry.listed)
        elif not record.packing and (loose := self._less_contents(record, entry.listed, carried)):
            self._loose.move(record, loose)
        elif entry.step.part is Part.PARENT and not entry.step.via:
            self._loose.see_containers(record)
        if entry.used or entry.made or carried:
            self._transform(entry, carried)
        for container, step in carried.items():
            if _is_emptied(container, step):
                self._packed.empty(container, record)
        if record.effect in (Effect.DEPART, Effect.ARRIVE):
            books.supplied.update(party_of(value) for _, value in record.dealing.destinations)

    def _transform(self, entry: LotEntry, carried: dict[Container, Step]) -> None:
        inputs = {container: step for container, step in carried.items() if step.part is Part.INPUT}
        self._loose.use(entry.record, self._less_contents(entry.record, entry.used, inputs))
        if inputs:
            self._packed.use(list(inputs), entry.used)
        if entry.made:
            self._loose.make(entry.record, entry.made)

    def _less_contents(self, record: Record, amounts: list[Amount], carried: dict[Container, Step]) -> list[Amount]:
        """An event that names a container may list what is in it too."""
        loads = [each for container in carried for each in self._packed.load_of(container)] if amounts else []
        if not loads:
            return amounts
        self._books.is_restated = True
        loose = []
        for amount in (each for each in amounts if each.value):
            value, packed = amount.value or ZERO, sum(each.value or ZERO for each in loads if each.kind == amount.kind)
            if packed:
                self._yard.chronicle.count_as_restated(record, amount.of(min(value, packed)))
            if value > packed:
                loose.append(amount.of(value - packed))
        return loose


def _is_emptied(container: Container, step: Step) -> bool:
    record = step.record
    if len(step.via) > 1 or step.effect is Effect.NONE:
        return False
    if step.part is Part.PARENT and record.empties:
        return record.event.type == container.relation
    return step.part is Part.LISTED and record.effect in ENDING and record.event.action == "DELETE"
