"""Lots go through a random supply chain. A recall is exact on whole records, and omits no holder on torn ones."""

from collections import Counter, defaultdict
from fractions import Fraction
from random import Random

import pytest

from epcis_repo.history.doubts import Doubt, explained
from epcis_repo.history.evidence import Evidence
from epcis_repo.history.replay.piles import Pile
from epcis_repo.history.store import open_view
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.tracing.recall.search import Recall
from tests.support.documents import encoded, json_document
from tests.support.stores import open_repository
from tests.tracing.supply_chain import SITES, Chain

LISTS = ("quantityList", "childQuantityList", "inputQuantityList", "outputQuantityList")


@pytest.fixture
async def repository(mongod_uri, request):
    async with open_repository(mongod_uri, f"chain{abs(hash(request.node.name))}") as opened:
        yield opened


async def recalled(repository, chain, events):
    """The kilograms that the recall gives each lot and holder, and its balances."""
    await repository.capture(encoded(json_document(*events)))
    recall = Recall(evidence := Evidence(await open_view(repository, EVERYTHING, 100_000)))
    await recall.run([evidence.history.name(chain.root)])
    found = defaultdict(Fraction)
    for row in (each for each in recall.objects() if each.holder):
        site = row.biz_location or row.read_point[:-1] + "0"
        holder = row.container or (row.despatch_advice if row.holder == "shipment" else site)
        found[row.epc, holder] += Fraction(row.quantity or 0) / (1000 if row.uom == "GRM" else 1)
    return found, recall


def torn(random, chain):
    """The events that are left, by their numbers. Some have lost their quantities."""
    kept = {}
    for number, event in enumerate(chain.events):
        if random.random() < 0.15:
            event = event | {name: [{"epcClass": event[name][0]["epcClass"]}] for name in LISTS if name in event}
        if random.random() > 0.15:
            kept[number] = event
    return kept


def left_by(event, lot):
    """The site or the pallet from which this event takes some of the lot, with the kilograms if it gives them."""
    name = next((name for name in LISTS[:3] if name in event), None)
    takes = name in ("inputQuantityList", "childQuantityList") or event.get("bizStep") in ("shipping", "retail_selling")
    if not (name and takes and event[name][0]["epcClass"] == lot):
        return None, 0
    holder = event["parentID"] if event.get("action") == "DELETE" else event["readPoint"]["id"][:-1] + "0"
    return holder, kilograms(event[name][0])


def kilograms(quantity):
    return Fraction(quantity.get("quantity", 0), 1000 if quantity.get("uom") == "GRM" else 1)


def shown_holders(chain, kept):
    """The true holders that an event shows getting some, unless later ones show at least as much leaving."""
    lots = {chain.root}
    for event in kept.values():
        if "inputQuantityList" in event and event["inputQuantityList"][0]["epcClass"] in lots:
            lots.add(event["outputQuantityList"][0]["epcClass"])
    for number, event in kept.items():
        lot, holder = chain.shows[number]
        if lot in lots and holder and chain.held[lot, holder]:
            got = kilograms(event[next(name for name in LISTS[::-1] if name in event)][0])
            later = [left_by(each, lot) for n, each in kept.items() if n > number]
            gone = sum(amount for source, amount in later if source == holder)
            if not gone or gone < got:
                yield lot, holder


async def omissions(repository, seeds):
    missed, checked = [], Counter()
    for seed in seeds:
        chain = Chain(random := Random(seed), seed).run(40)
        found, _ = await recalled(repository, chain, (kept := torn(random, chain)).values())
        for lot, holder in set(shown_holders(chain, kept)):
            checked["site" if holder in SITES else holder.split(":")[-2]] += 1
            missed += [] if (lot, holder) in found else [(seed, lot, holder)]
    assert checked.keys() == {"site", "sscc", "advice"}
    return missed


async def test_on_whole_records_it_is_the_truth(repository):
    """Nothing shows that records are whole, so the stops of a container that comes back loaded are listed too."""
    for seed in range(30):
        chain = Chain(Random(seed), seed).run(40)
        found, recall = await recalled(repository, chain, chain.events)
        doubted = [row for row in recall.objects() if row.uncertain]
        found = {key: amount for key, amount in found.items() if amount}
        assert found == {key: amount for key, amount in chain.held.items() if amount and key[1] != "used"}, seed
        assert {(row.uncertain, row.quantity) for row in doubted} <= {(explained([Doubt.STOPPED_HERE]), None)}, seed
        assert [each.unaccounted for each in recall.balances] == [0] * len(chain.parents)
        assert {each.epc for each in recall.balances if each.uncertain} == {row.epc for row in doubted}


@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(400, 600), marks=pytest.mark.slow)], ids=["few", "many"]
)
async def test_on_torn_records_it_omits_no_holder_that_an_event_shows(repository, seeds):
    assert await omissions(repository, seeds) == []


async def test_that_fails_if_doubts_count_for_nothing(repository, monkeypatch):
    monkeypatch.setattr(Pile, "may_hold", property(lambda pile: bool(pile.amounts)))
    assert await omissions(repository, range(20))
