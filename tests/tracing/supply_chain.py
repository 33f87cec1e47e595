"""Moves lots through a random supply chain, and keeps the truth about where they are."""

from collections import Counter
from itertools import count

from tests.tracing.stories import made, moved, seen

SITES = [f"urn:epc:id:sgln:9520001.0000{number}.0" for number in range(1, 7)]


class Chain:
    """`held` has the kilograms of each lot by holder: a site, a pallet, or a despatch advice under way."""

    def __init__(self, random, name):
        self.random, self.name = random, name
        self.held, self.pallets, self.under_way = Counter(), {}, {}
        self.parents, self.events, self.shows = {}, [], []
        self._numbers = count(1)
        self.root = self._new_lot([])
        self._tell(seen, self.root, SITES[0], "", "ADD", quantityList=self._put(self.root, SITES[0], 1000))

    def run(self, steps):
        moves = [self._ship] * 3 + [self._receive] * 4 + [self._pack, self._unpack, self._move_pallet] * 2
        for _ in range(steps):
            self.random.choice([*moves, self._transform, self._count, self._void, self._sell])()
        return self

    def _new_lot(self, parents):
        lot = f"urn:epc:class:lgtin:9520001.{len(self.parents):06}.{self.name}"
        self.parents[lot] = parents
        return lot

    def _tell(self, kind, lot, shown, *arguments, site=None, **fields):
        """`shown` is the holder that this event shows to have got some of the lot, if any."""
        site = site or shown
        place = {"readPoint": {"id": site[:-1] + "7"}}
        if fields.get("bizStep") != "shipping":
            place["bizLocation"] = {"id": site}
        self.events.append(kind(len(self.events), *arguments, **place, **fields))
        self.shows.append((lot, shown))

    def _put(self, lot, holder, amount, source=None):
        self.held[lot, holder] += amount
        if source:
            self.held[lot, source] -= amount
        in_grams = self.random.random() < 0.2
        return [
            {"epcClass": lot, "quantity": amount * 1000 if in_grams else amount, "uom": "GRM" if in_grams else "KGM"}
        ]

    def _some(self, holders):
        options = [(lot, holder, n) for (lot, holder), n in self.held.items() if n and holder in holders]
        if not options:
            return None, None, 0
        lot, holder, amount = self.random.choice(options)
        return lot, holder, self.random.choice([amount, self.random.randint(1, amount), min(amount, 50)])

    def _ship(self):
        lot, site, amount = self._some(SITES)
        if lot:
            advice, to = f"urn:x:advice:{next(self._numbers)}", self.random.choice([x for x in SITES if x != site])
            papers = {"bizTransactionList": [{"type": "desadv", "bizTransaction": advice}]}
            self.under_way[advice] = lot, site, to, papers
            fields = {"destinationList": [{"type": "location", "destination": to}], "bizStep": "shipping", **papers}
            self._tell(seen, lot, advice, "", site=site, quantityList=self._put(lot, advice, amount, site), **fields)

    def _end_shipment(self, step):
        if self.under_way:
            lot, origin, to, papers = self.under_way.pop(advice := self.random.choice(list(self.under_way)))
            site = to if step == "receiving" else origin
            listed = self._put(lot, site, self.held[lot, advice], advice)
            self._tell(seen, lot, site, "", quantityList=listed, bizStep=step, **papers)

    def _receive(self):
        self._end_shipment("receiving")

    def _void(self):
        self._end_shipment("void_shipping")

    def _pack(self):
        lot, site, amount = self._some(SITES)
        if lot:
            pallet = f"urn:epc:id:sscc:9520001.{self.name:05}{next(self._numbers):05}"
            self.pallets[pallet] = site
            listed = self._put(lot, pallet, amount, site)
            self._tell(moved, lot, pallet, "ADD", pallet, site=site, childQuantityList=listed)

    def _unpack(self):
        lot, pallet, amount = self._some(self.pallets)
        if lot:
            listed = self._put(lot, site := self.pallets[pallet], amount, pallet)
            is_emptied = not self.held[lot, pallet] and self.random.random() < 0.5
            self._tell(moved, lot, site, "DELETE", pallet, childQuantityList=None if is_emptied else listed)
            if is_emptied:  # which shows nothing unless its packing is known
                self.shows[-1] = lot, None

    def _move_pallet(self):
        _, pallet, _ = self._some(self.pallets)
        if pallet:
            self._tell(seen, None, None, [pallet], site=self.pallets[pallet], bizStep="shipping")
            self.pallets[pallet] = self.random.choice(SITES)
            self._tell(seen, None, None, [pallet], site=self.pallets[pallet], bizStep="receiving")

    def _transform(self):
        lot, site, amount = self._some(SITES)
        if lot:
            used = self._put(lot, "used", amount, site)
            output = self._new_lot([lot])
            self._tell(made, output, site, inputQuantityList=used, outputQuantityList=self._put(output, site, amount))

    def _sell(self):
        lot, site, amount = self._some(SITES)
        if lot:
            listed = self._put(lot, "used", amount, site)
            self._tell(seen, None, None, "", site=site, quantityList=listed, bizStep="retail_selling")

    def _count(self):
        lot, site, _ = self._some(SITES)
        if lot:
            listed = [{"epcClass": lot, "quantity": self.held[lot, site], "uom": "KGM"}]
            self._tell(seen, lot, site, "", quantityList=listed, bizStep="cycle_counting")
