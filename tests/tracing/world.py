"""A world with a known truth: serial numbers, a lot by weight, cases, reused pallets, rooms and loggers.

It tells its story in events, and can spoil that record as real life does.
"""

from collections import Counter
from dataclasses import dataclass, field
from itertools import count

from epcis_repo.model.identifiers.digital_link import as_link
from tests.tracing.sites import HOUR, site
from tests.tracing.stories import moved, seen

SITES = range(1, 6)
COLD = 5
LISTS = ("epcList", "childEPCs")


@dataclass(eq=False)
class Thing:
    """An item, a case or a pallet. Only one that is in no other has a site, and none while it is under way."""

    name: str
    site: int | None
    room: int = 0
    parent: "Thing | None" = None
    children: list["Thing"] = field(default_factory=list)
    kilograms: int = 0
    bound_for: int | None = None
    is_sold: bool = False
    visited: set[int] = field(default_factory=set)
    deliveries: int = 0  # since it was last empty
    located_by: int = 0  # the number of the event that last said where it is
    packed_by: int = 0
    voids: set[int] = field(default_factory=set)
    trace: list[str] = field(default_factory=list)  # the times of its events
    logger: str | None = None

    @property
    def outermost(self):
        return self.parent.outermost if self.parent else self

    def with_contents(self):
        return [self, *(each for child in self.children for each in child.with_contents())]

    @property
    def witnesses(self):
        """The events that together show where it is."""
        return {self.packed_by, *self.parent.witnesses} if self.parent else {self.located_by, *self.voids}


class World:
    def __init__(self, random, number):
        self.random, self.prefix = random, f"95{number:05}"
        self.lot, self.bulk = (f"urn:epc:class:lgtin:{self.prefix}.01111{n}.L{number}" for n in (1, 2))
        self.events, self.items, self.containers = [], [], []
        self.loose, self.under_way = Counter(), []  # kilograms by site, and those of loose shipments
        self.shipped, self.sold, self.excursions = Counter(), 0, []
        self._numbers, self._hour = count(1), 0
        self.loose[1] = 1000
        self._tell(seen, "", "ADD", bizStep="commissioning", quantityList=self._kg(1000), **self._at(1))
        for _ in range(3):
            self._add_a_pallet()

    def run(self, steps):
        moves = [self._make, self._fill_a_case, self._load, self._ship, self._receive, self._receive] * 2
        moves += [self._unpack, self._store, self._sell, self._ship_loose, self._receive_loose, self._read, self._void]
        for _ in range(steps):
            self.random.choice(moves)()
        return self

    def _kg(self, quantity):
        return [{"epcClass": self.bulk, "quantity": quantity, "uom": "KGM"}]

    def _at(self, number, room=0):
        return {"bizLocation": {"id": site(number, room)}}

    def _tell(self, kind, *arguments, about=(), **fields):
        self._hour += self.random.choice([1, 2, 5, 30])
        self.events.append(kind(self._hour * HOUR, *arguments, **fields))
        for each in {each for thing in about for each in thing.with_contents()}:
            each.trace.append(self.events[-1]["eventTime"])
        return len(self.events) - 1

    def _pick(self, things, **wanted):
        fitting = [x for x in things if not x.is_sold and all(getattr(x, key) == wanted[key] for key in wanted)]
        return self.random.choice(fitting) if fitting else None

    def _standing(self, things):
        return self._pick([each for each in things if each.site], parent=None)

    def _add_a_pallet(self):
        pallet = Thing(f"urn:epc:id:grai:{self.prefix}.00001.{next(self._numbers)}", 1)
        pallet.logger = f"urn:epc:id:giai:{self.prefix}.{next(self._numbers)}"
        fitting = {"type": "AssociationEvent", "about": [pallet], **self._at(1)}
        pallet.located_by = self._tell(moved, "ADD", pallet.name, [pallet.logger], **fitting)
        self.containers.append(pallet)

    def _make(self):
        items = [Thing(f"urn:epc:id:sgtin:{self.prefix}.011111.{next(self._numbers)}", 1) for _ in range(3)]
        making = {"bizStep": "commissioning", "ilmd": {"cbvmda:lotNumber": self.lot.rpartition(".")[2]}}
        number = self._tell(seen, [each.name for each in items], "ADD", about=items, **making, **self._at(1))
        for each in items:
            each.located_by = number
        self.items += items

    def _fill_a_case(self):
        if item := self._standing(self.items):
            case = Thing(f"urn:epc:id:sscc:{self.prefix}.{next(self._numbers):010}", item.site)
            self.containers.append(case)
            self._pack(case, [item], 0)

    def _load(self):
        """A pallet that has made two deliveries with its load is not topped up, since that would leave a doubt."""
        pallet = self._standing(each for each in self.containers if each.logger and each.deliveries < 2)
        if pallet:
            things = [each for each in (*self.items, *self.containers) if not (each.logger or each.is_sold)]
            here = [each for each in things if each.site == pallet.site]
            kilograms = self.random.choice([0, min(self.loose[pallet.site], 20)])
            if here or kilograms:
                self._pack(pallet, self.random.sample(here, min(len(here), 2)), kilograms)

    def _pack(self, parent, children, kilograms):
        for each in children:
            each.parent, each.site = parent, None
        parent.children += children
        parent.kilograms, parent.room = parent.kilograms + kilograms, 0
        parent.deliveries += parent.deliveries
        self.loose[parent.site] -= kilograms
        fields = {"childQuantityList": self._kg(kilograms) if kilograms else None, **self._at(parent.site)}
        parent.located_by = self._tell(moved, "ADD", parent.name, [x.name for x in children], about=[parent], **fields)
        for each in children:
            each.packed_by = parent.located_by

    def _unpack(self):
        parent = self._standing(each for each in self.containers if each.children or each.kilograms)
        if not parent:
            return
        names = self.random.choice([[], [each.name for each in parent.children]])
        amounts = self._kg(parent.kilograms) if names and parent.kilograms else None
        fields = {"childQuantityList": amounts, **self._at(parent.site)}
        parent.located_by = self._tell(moved, "DELETE", parent.name, names, about=[parent], **fields)
        for each in parent.children:
            each.parent, each.site, each.room = None, parent.site, 0
            each.located_by = parent.located_by if names else -1  # which shows nothing if its packing is lost
        self.loose[parent.site] += parent.kilograms
        parent.children, parent.kilograms, parent.room, parent.deliveries, parent.visited = [], 0, 0, 0, set()

    def _departure(self, origin, to):
        advice = [{"type": "desadv", "bizTransaction": f"urn:x:{self.prefix}:{next(self._numbers)}"}]
        return {
            "bizStep": "shipping",
            "readPoint": {"id": site(origin, 7)},
            "destinationList": [{"type": "location", "destination": site(to)}],
            "bizTransactionList": advice,
        }

    def _ship(self, is_void=False):
        """Goods never go back in their container, since nothing but their unpacking would show that they had."""
        thing = self._standing([*self.items, *self.containers, *self.containers])
        goods = thing.with_contents() if thing else []
        places = [n for n in SITES if goods and n != thing.site and all(n not in each.visited for each in goods)]
        if not places:
            return
        to, origin = self.random.choice(places), thing.site
        fields = self._departure(origin, to)
        thing.located_by = self._tell(seen, [thing.name], about=[thing], **fields)
        if is_void:
            void = {"bizStep": "void_shipping", "bizTransactionList": fields["bizTransactionList"]}
            thing.located_by = self._tell(seen, [thing.name], about=[thing], **void, **self._at(origin, thing.room))
            thing.voids.add(thing.located_by)
            return
        for each in goods:
            each.visited |= {origin} if each.children or each.kilograms else set()
        thing.site, thing.room, thing.bound_for = None, 0, to
        thing.deliveries += bool(thing.children or thing.kilograms)
        self.shipped["items"] += sum(each in self.items for each in goods)
        self.shipped["kilograms"] += thing.kilograms

    def _void(self):
        self._ship(is_void=True)

    def _receive(self):
        if thing := self._pick([each for each in (*self.items, *self.containers) if each.bound_for]):
            thing.site, thing.bound_for = thing.bound_for, None
            thing.located_by = self._tell(
                seen, [thing.name], about=[thing], bizStep="receiving", **self._at(thing.site)
            )

    def _store(self):
        if thing := self._standing([*self.items, *self.containers]):
            thing.room = COLD
            fields = {"bizStep": "storing", **self._at(thing.site, COLD)}
            thing.located_by = self._tell(seen, [thing.name], about=[thing], **fields)

    def _sell(self):
        if item := self._standing(self.items):
            self._tell(seen, [item.name], about=[item], bizStep="retail_selling", **self._at(item.site))
            item.is_sold, item.site = True, None

    def _ship_loose(self):
        origin = self.random.choice([number for number in SITES if self.loose[number]] or [None])
        if origin:
            to, amount = self.random.choice([n for n in SITES if n != origin]), min(self.loose[origin], 30)
            fields = self._departure(origin, to)
            self._tell(seen, "", quantityList=self._kg(amount), **fields)
            self.loose[origin] -= amount
            self.shipped["kilograms"] += amount
            self.under_way.append((to, amount, fields["bizTransactionList"]))

    def _receive_loose(self):
        if self.under_way:
            to, amount, papers = self.under_way.pop(self.random.randrange(len(self.under_way)))
            fields = {"bizStep": "receiving", "bizTransactionList": papers, **self._at(to)}
            self._tell(seen, "", quantityList=self._kg(amount), **fields)
            self.loose[to] += amount

    def _read(self):
        """A warm reading of a cold room or a logger, which names no goods."""
        value, pallet = 20 + len(self.excursions), self.random.choice(self.containers[:3])
        report = {"type": "Temperature", "uom": "CEL", "value": value}
        if self.random.random() < 0.5:
            number = self.random.choice(SITES)
            exposed = [x for x in self.items if (x.outermost.site, x.outermost.room) == (number, COLD)]
            fields = {"readPoint": {"id": site(number, COLD)}}
        else:
            exposed, fields, report["deviceID"] = pallet.with_contents(), {}, pallet.logger
        self._tell(seen, "", sensorElementList=[{"sensorReport": [report]}], **fields)
        self.excursions.append((value, exposed))

    def spoilt(self):
        """The numbers of the events that are left, and the documents that hold them."""
        random, is_by_day = self.random, self.random.random() < 0.5
        kept = [number for number in range(len(self.events)) if random.random() > 0.1]
        events = [self.events[number] for number in kept]
        if is_by_day:
            events = [each | {"eventTime": each["eventTime"][:11] + "00:00:00Z"} for each in events]
        documents = [events[start : start + 25] for start in range(0, len(events), 25)]
        documents.append(random.sample(events, 5))
        random.shuffle(documents)
        return set(kept), [list(map(self._respelt, each)) for each in documents]

    def _respelt(self, event):
        if self.random.random() < 0.3:
            event = event | {name: list(map(as_link, event[name])) for name in LISTS if name in event}
        if "bizStep" in event and self.random.random() < 0.3:
            event = event | {"bizStep": f"https://ref.gs1.org/cbv/BizStep-{event['bizStep']}"}
        return event
