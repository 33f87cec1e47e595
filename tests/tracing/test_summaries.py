"""The summaries give what the events give, whatever order those came in."""

from collections import Counter
from functools import partial
from random import Random
from types import SimpleNamespace

import pytest
from pymongo import MongoClient

from epcis_repo.formats.base_reader import Options
from epcis_repo.history.evidence import Evidence
from epcis_repo.history.store import open_view
from epcis_repo.model.events.dealings import gln_of
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.periods import Resolution
from epcis_repo.model.query.event_query import EVERYTHING, where
from epcis_repo.model.times import EARLIEST, LATEST, nanoseconds, parse_instant
from epcis_repo.operations.prune import Pruning
from epcis_repo.services.capture.parsing import read_upload
from epcis_repo.store.directory.filing import Filer
from epcis_repo.store.directory.state import HAS_PLAIN
from epcis_repo.store.events.serial_keys import EpochGiver
from epcis_repo.store.views.set_aside import SetAside
from epcis_repo.tracing import shipments, stock, visits
from epcis_repo.tracing.summaries import builder, checkpoints, lines, segments, steps
from epcis_repo.tracing.summaries.forgetting import forget
from epcis_repo.tracing.summaries.model import SummaryKind
from epcis_repo.tracing.summaries.stock_store import StockLines
from epcis_repo.tracing.summaries.store import Summaries
from simulations.bench import shapes
from tests.guarantees.test_pruning import hide_all
from tests.support.documents import as_bytes, at, encoded, json_document, place
from tests.support.profiling import on_collection, profiled
from tests.support.stores import open_repository
from tests.tracing.stories import made, moved, seen, withdrawn

LOTS = [f"urn:epc:class:lgtin:9520001.02222{n % 2}.L{n}" for n in range(3)]
LOTS.append("urn:epc:idpat:sgtin:9520001.022220.*")
SITES = [place(0), place(1), "urn:epc:id:sgln:9520001.00002.0", "urn:epc:id:sgln:9520001.00003.0"]
BOXES = [f"urn:epc:id:sscc:9520001.000000000{n}" for n in range(3)]
TRUCK = "urn:epc:id:giai:9520001.1"
HOURS = 3600
SEEDS = [0, pytest.param(1, marks=pytest.mark.slow), *(pytest.param(n, marks=pytest.mark.long) for n in (2, 3, 4))]


def random_history(random, length):
    """Untidy on purpose: equal times, repacking with no DELETE, voids, restated amounts, and things that end."""

    def some(names, most=2):
        return random.sample(names, random.randint(0, most))

    def amounts():
        return [{"epcClass": lot, "quantity": random.randint(1, 9)} for lot in some(LOTS, 1)] or None

    def event(time):
        items, kind = list("abcdef"), random.random()
        step = random.choice(["shipping"] * 5 + ["receiving"] * 6 + [None] * 6 + ["void_shipping"])
        context = {"bizStep": step, "disposition": random.choice([None, None, None, "in_transit"])}
        context |= {name: {"id": random.choice(SITES)} for name in some(["readPoint", "bizLocation"])}
        if random.random() < 0.3:
            context["bizTransactionList"] = [{"type": "po", "bizTransaction": f"urn:x:{random.randrange(2)}"}]
        if random.random() < 0.2:
            context["destinationList"] = [{"type": "location", "destination": random.choice(SITES)}]
        if kind < 0.55:
            names = [random.choice([*items, *BOXES, *[TRUCK] * 5]), *some(items, 1)]
            return seen(time, set(names), "DELETE" if kind < 0.02 else "OBSERVE", quantityList=amounts(), **context)
        if kind < 0.6:
            return made(time, [random.choice(items + BOXES)], [random.choice(items)], **context)
        parent = random.choice([*BOXES, "f", TRUCK, TRUCK])
        children = some(BOXES if parent == TRUCK else items[:-1])
        action = random.choice(["ADD", "ADD", "DELETE"]) if children else "DELETE"
        relation = "AssociationEvent" if kind > 0.95 else "AggregationEvent"
        held = amounts() if children and (parent != TRUCK or random.random() < 0.2) else None
        return moved(time, action, parent, children, relation, childQuantityList=held, **context)

    return [event(5 * HOURS * random.randint(n, n + 1)) | {"eventID": f"urn:x:{n}"} for n in range(length)]


async def catch_up(repository):
    summaries, stepper = Summaries(repository.session), steps.Stepper(repository)
    await summaries.take()
    ledger = await repository.watermark.state()
    while (progress := await summaries.progress()).at.since <= ledger.latest:
        await stepper.take_step(progress, ledger.snapshot.watermark)
    return progress


async def from_the_events(repository, times, start, end):
    """What was shipped in that time, the visits that began in it, and the stock at its end."""

    async def view():
        source = await open_view(repository, EVERYTHING, 100_000)
        return Evidence(source), source

    shipped = await shipments.shipments_from_events(*await view(), where(EQ_bizStep="shipping"), times)
    answers = [shipments.totals_of(shipped, Resolution.HOUR)]
    for by_read_point in (False, True):
        evidence, source = await view()
        stays = await visits.stays_from_events(evidence, await source.matching(times), bool, by_read_point)
        answers.append(visits.dwell_times(visits.durations_of(stays.items(), start, end)))
    evidence, source = await view()
    found = await stock.stock_from_events(evidence, await source.matching(EVERYTHING), min(end, LATEST - 1))
    return [*answers, *(stock.rows_of(each for each in found if each[0].place == site) for site in SITES)]


async def from_the_summaries(repository, start, end):
    summaries = Summaries(repository.session)
    progress = await summaries.progress()
    shipped, *stays = [await summaries.segments(progress, kind, start, end) for kind in SummaryKind]
    answers = [shipments.totals_of(segments.shipments_in(shipped, start, end), Resolution.HOUR)]
    answers += [visits.dwell_times(visits.durations_of(segments.stays_in(each), start, end)) for each in stays]
    found = await StockLines(repository.session, progress).at(set(map(gln_of, SITES)), min(end, LATEST - 1))
    return [*answers, *(stock.rows_of(each for each in found if each[0].place == site) for site in SITES)]


@pytest.fixture
async def repository(mongod_uri, request):
    async with open_repository(mongod_uri, f"summaries{abs(hash(request.node.name))}") as opened:
        yield opened


@pytest.mark.parametrize("seed", SEEDS)
async def test_they_agree_with_the_events_after_late_ones_and_corrections(repository, monkeypatch, seed):
    random = Random(seed)
    monkeypatch.setattr(checkpoints, "LONG", 6)
    monkeypatch.setattr(checkpoints, "_KEPT", 2)
    monkeypatch.setattr(steps, "WINDOW_EVENTS", 4)
    monkeypatch.setattr(lines, "MOST_CHANGES", 4)
    events = random_history(random, 120)
    late = [(n + random.choice([0] * 8 + [3, 30]), event) for n, event in enumerate(events)]
    late += [(n + random.randint(-3, 40), withdrawn(events[n])) for n in random.sample(range(120), 12)]
    sent = [event for _, event in sorted(late, key=lambda pair: pair[0])]
    while sent:
        document, sent = sent[: (size := random.choice([1, 2, 3, 11]))], sent[size:]
        await repository.capture(encoded(json_document(*document)))
        await catch_up(repository)
    whole = await from_the_summaries(repository, EARLIEST, LATEST)
    assert whole == await from_the_events(repository, EVERYTHING, EARLIEST, LATEST)
    assert whole[0][0] and whole[1] and await repository.session.database.checkpoints.count_documents({})
    for _ in range(4):
        first, beyond = (at(n * 5 * HOURS) for n in sorted(random.sample(range(122), 2)))
        span = nanoseconds(parse_instant(first)), nanoseconds(parse_instant(beyond)) - 1
        times = where(GE_eventTime=first, LT_eventTime=beyond)
        assert await from_the_summaries(repository, *span) == await from_the_events(repository, times, *span)


def packaging_line(random, first):
    """A few lots of items that mostly share their stories, with some that stray or were met before."""
    events, time = [], first * HOURS
    for lot in range(first, first + 3):
        items = [f"urn:epc:id:sgtin:9520001.02222{n % 5 == 0:d}.{lot}x{n}" for n in range(18)]
        here, there = ({"bizLocation": {"id": site}} for site in random.sample(SITES, 2))
        ilmd = {"cbvmda:lotNumber": f"L{lot % 2}", "cbvmda:itemExpirationDate": f"2030-01-0{lot % 3 + 1}"}
        events.append(seen(time, items, "ADD", bizStep="commissioning", ilmd=ilmd, eventID=f"urn:x:{lot}", **here))
        for number, box in enumerate(BOXES):
            relation = random.choice(["AggregationEvent"] * 4 + ["AssociationEvent"])
            events.append(moved(time + 10 + number, "ADD", box, items[6 * number :][:6], relation, **here))
        stray = [as_link(items[1]), f"urn:epc:id:sgtin:9520001.022220.{random.randrange(first + 4)}x2"]
        events += [seen(time + 20, BOXES[:2], bizStep="shipping"), seen(time + 30, stray[lot % 2 :], **there)]
        events += [seen(time + 40, BOXES[:1], bizStep="receiving", **there), moved(time + 50, "DELETE", BOXES[0])]
        time += HOURS
    return events + list(map(withdrawn, random.sample(events, 2)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("has_plain", [False, True])
async def test_new_objects_with_one_story_are_counted_by_a_stand_in(repository, constants, seed, has_plain):
    def noting(*arguments):
        newcomers = with_stand_ins(*arguments)
        counts.extend(newcomers.counts.values())
        return newcomers

    random, counts, with_stand_ins = Random(seed), [], steps.with_stand_ins
    constants(
        {
            "store.directory.finding.WORTH_A_SCAN": 1,
            "store.directory.finding.SEEKS_A_SCAN": 1,
            "store.events.serial_keys.EPOCH_KEYS": 40,
            "tracing.summaries.checkpoints.LONG": 6,
            "tracing.summaries.checkpoints._KEPT": 2,
        }
    )
    await repository.session.ledger.raise_to(**{HAS_PLAIN: has_plain})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(steps, "with_stand_ins", noting)
        for first in (3, 0, 6):
            with pytest.MonkeyPatch.context() as as_migrated:
                if has_plain and first == 3:
                    as_migrated.setattr(EpochGiver, "keys_to_store", lambda _, keys: keys)
                text = as_bytes(json_document(*packaging_line(random, first)))
                capture = read_upload(text, Options(), repository.key_rules).capture
            await repository.capture(capture)
            await Filer(repository.session).file_anew()
            await catch_up(repository)
    whole = await from_the_summaries(repository, EARLIEST, LATEST)
    assert whole == await from_the_events(repository, EVERYTHING, EARLIEST, LATEST)
    assert whole[0][0] and max(counts) >= 4


def of_the_lot(quantity=None):
    return {"childQuantityList": [{"epcClass": LOTS[0]} | ({"quantity": quantity} if quantity else {})]}


@pytest.mark.parametrize(
    "events",
    [
        [
            seen(0, [BOXES[1]], bizStep="shipping", readPoint={"id": SITES[1]}),
            seen(0, [BOXES[0]], bizStep="shipping", bizLocation={"id": SITES[0]}),
            moved(0, "ADD", BOXES[1], [BOXES[0]], bizStep="shipping"),
            made(0, [BOXES[1]], "a", bizLocation={"id": SITES[1]}),
            moved(0, "ADD", BOXES[1], [BOXES[0]], bizStep="picking", bizLocation={"id": SITES[1]}),
            moved(25 * HOURS, "DELETE", BOXES[1], bizStep="picking", bizLocation={"id": SITES[0]}),
        ],
        [
            moved(3, "ADD", BOXES[0], bizLocation={"id": SITES[0]}, **of_the_lot()),
            moved(2, "DELETE", BOXES[0], "a", "AssociationEvent", bizStep="shipping", **of_the_lot(5)),
            seen(4, [BOXES[0]], bizLocation={"id": SITES[2]}),
            moved(9, "ADD", BOXES[0], bizStep="void_shipping", **of_the_lot(1)),
            moved(9, "ADD", BOXES[0], "", "AssociationEvent", bizStep="destroying", **of_the_lot(5)),
        ],
    ],
    ids=["a container ends and is seen again", "a lot is both packed and associated"],
)
async def test_they_agree_with_the_events_one_event_at_a_time(repository, monkeypatch, events):
    monkeypatch.setattr(checkpoints, "LONG", 3)
    monkeypatch.setattr(checkpoints, "_KEPT", 2)
    for event in events:
        await repository.capture(encoded(json_document(event)))
        await catch_up(repository)
    whole = await from_the_summaries(repository, EARLIEST, LATEST)
    assert whole[1] and whole == await from_the_events(repository, EVERYTHING, EARLIEST, LATEST)


async def test_a_window_that_is_done_again_after_a_crash_counts_once(repository, monkeypatch):
    async def crash_before_the_end(self, old, new):
        if new.step > old.step and (crashes.update([old.step]) or crashes[old.step] == 1):
            raise OSError
        return await advance(self, old, new)

    crashes, advance = Counter(), Summaries.advance
    monkeypatch.setattr(checkpoints, "LONG", 6)
    monkeypatch.setattr(checkpoints, "_KEPT", 2)
    monkeypatch.setattr(Summaries, "advance", crash_before_the_end)
    events = random_history(Random(99), 80)
    for start in range(0, 80, 8):
        served = await from_the_summaries(repository, EARLIEST, LATEST)
        await repository.capture(encoded(json_document(*events[start : start + 8])))
        with pytest.raises(OSError):
            await catch_up(repository)
        assert (await from_the_summaries(repository, EARLIEST, LATEST))[:3] == served[:3]
        await catch_up(repository)
    expected = await from_the_events(repository, EVERYTHING, EARLIEST, LATEST)
    assert await from_the_summaries(repository, EARLIEST, LATEST) == expected


async def test_a_trucks_next_trip_costs_the_same_however_many_it_has_made(repository, mongod_uri):
    def trip(number):
        start, pallet = 100 * number, f"urn:epc:id:sscc:9520001.{number:010}"
        return [
            moved(start, "ADD", TRUCK, [pallet], readPoint={"id": place(1)}),
            *(seen(start + n, [TRUCK], readPoint={"id": place(2)}) for n in range(1, 19)),
            moved(start + 20, "DELETE", TRUCK, readPoint={"id": place(3)}),
        ]

    async def documents_read_for(*events):
        await repository.capture(encoded(json_document(*events)))
        with MongoClient(mongod_uri) as client, profiled(client[repository.session.database.name]) as entries:
            await catch_up(repository)
        return sum(each.get("docsExamined", 0) for each in on_collection(entries, "events"))

    await documents_read_for(*(event for number in range(150) for event in trip(number)))
    assert 20 <= await documents_read_for(*trip(150)) <= 300
    unloaded = seen(20_000, ["urn:epc:id:sscc:9520001.0000000149"])
    assert 20 <= await documents_read_for(unloaded) <= 100
    expected = await from_the_events(repository, EVERYTHING, EARLIEST, LATEST)
    assert await from_the_summaries(repository, EARLIEST, LATEST) == expected


async def test_one_more_sale_of_a_lot_costs_the_same_however_many_customers_it_has(repository, mongod_uri):
    await repository.capture(encoded(json_document(*shapes.quantities_to_customers(600))))
    await catch_up(repository)
    await repository.capture(encoded(json_document(shapes.SHAPES[1].sale)))
    with MongoClient(mongod_uri) as client, profiled(client[repository.session.database.name]) as entries:
        progress = await catch_up(repository)
    assert 1 <= sum(each.get("docsExamined", 0) for each in on_collection(entries, "events")) <= 120
    lines = await StockLines(repository.session, progress).at([gln_of(shapes.site(1))], LATEST - 1)
    assert [row.quantity for row in stock.rows_of(lines)] == [9]


def arrivals_and_shipments(numbers):
    arrivals = [seen(n, [str(n)], bizLocation={"id": place(1)}) for n in numbers]
    return arrivals + [seen(n + 100, [str(n)], bizStep="shipping") for n in numbers]


async def shipped_and_set_aside(repository):
    (rows, _), *_ = await from_the_summaries(repository, EARLIEST, LATEST)
    return sum(row["quantity"] for row in rows), [note.reason for note in await SetAside(repository.session).some(9)]


async def test_a_window_with_too_many_events_to_read_is_taken_in_parts(repository, monkeypatch):
    monkeypatch.setattr(steps, "MOST_EVENTS_READ", 30)
    for numbers in (range(20), range(20, 40)):
        await repository.capture(encoded(json_document(*arrivals_and_shipments(numbers))))
    await catch_up(repository)
    assert await shipped_and_set_aside(repository) == (40, [])
    expected = await from_the_events(repository, EVERYTHING, EARLIEST, LATEST)
    assert await from_the_summaries(repository, EARLIEST, LATEST) == expected


async def test_an_event_that_cannot_be_used_is_set_aside_alone(repository, monkeypatch):
    async def failing_on_one(window, *views):
        if any(each.event.event_id == "urn:x:bad" for each in window):
            raise ValueError("a fault")
        return await change_of(window, *views)

    change_of = steps.change_of
    monkeypatch.setattr(steps, "change_of", failing_on_one)
    bad = seen(110, "z", bizStep="shipping", eventID="urn:x:bad")
    await repository.capture(encoded(json_document(*arrivals_and_shipments(range(20)), bad)))
    await catch_up(repository)
    assert await shipped_and_set_aside(repository) == (20, ["ValueError('a fault')"])


@pytest.mark.parametrize("seed", SEEDS)
async def test_a_prune_takes_its_captures_out_of_them_with_no_rebuild(repository, monkeypatch, seed):
    monkeypatch.setattr(checkpoints, "LONG", 6)
    monkeypatch.setattr(checkpoints, "_KEPT", 2)
    events, cuts = random_history(Random(seed), 90), []
    job = builder.SummaryBuilder(SimpleNamespace(repository=repository))
    for start in range(0, 90, 15):
        cuts.append((await repository.watermark.state()).snapshot.watermark)
        await repository.capture(encoded(json_document(*events[start : start + 15])))
    generation = (await catch_up(repository)).generation
    monkeypatch.setattr(steps, "WINDOW_EVENTS", 9)
    for cut in (cuts[1], cuts[4]):
        await Pruning(repository.session).hide(cut, partial(forget, repository))
        expected = await from_the_events(repository, EVERYTHING, EARLIEST, LATEST)
        assert await from_the_summaries(repository, EARLIEST, LATEST) == expected
    progress = await Summaries(repository.session).progress()
    assert progress.generation == generation and not job.is_outdated(progress)
    await hide_all(repository)  # which tells them nothing
    assert job.is_outdated(progress)


async def test_the_events_with_a_window_and_without_it_come_from_one_read(repository, mongod_uri):
    await repository.capture(encoded(json_document(*arrivals_and_shipments(range(50)))))
    await catch_up(repository)
    await repository.capture(encoded(json_document(seen(500, [str(n) for n in range(50)]))))
    with MongoClient(mongod_uri) as client, profiled(client[repository.session.database.name]) as entries:
        await catch_up(repository)
    assert 100 <= sum(each.get("nreturned", 0) for each in on_collection(entries, "events")) < 110


async def test_an_object_that_is_written_with_another_company_prefix_is_not_counted_again(repository):
    first, second, again = (
        f"urn:epc:id:sgtin:{each}" for each in ("9520001.011111.1", "9520001.011111.2", "95200011.01111.1")
    )
    packed = [moved(n, "ADD", BOXES[0], [item]) for n, item in enumerate((first, second))]
    for events in ([*packed, seen(5, BOXES[:1], bizStep="shipping")], [seen(9, [again, second])]):
        await repository.capture(encoded(json_document(*events)))
        await catch_up(repository)
    assert await shipped_and_set_aside(repository) == (2, [])
