"""A lot's visits. One lasts for as long as a site has some of the lot, loose or in containers."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.lots import is_product
from epcis_repo.model.times import EARLIEST, LATEST, Nanos
from epcis_repo.tracing.containment import ContainmentHistory
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.stock.following import Stock
from epcis_repo.tracing.stock.holders import Site
from epcis_repo.tracing.stock.timeline import OWN_EVENTS, Entry, Timelines, quantities_in
from epcis_repo.tracing.tracer import Tracer
from epcis_repo.tracing.visits import Stay, Visit, stays_in


def visits_in(history: ContainmentHistory, entries: list[Entry], by_read_point: bool) -> list[tuple[Nanos, Visit]]:
    """Each with its time of arrival."""
    stock = Stock(history, any(each.makes for each in entries), by_read_point)
    found, current = [], dict[Site, tuple[Nanos, Visit]]()
    for entry in entries:
        stock.apply(entry)
        time, event = entry.record.time, entry.record.event
        assert event is not None
        for site in stock.touched:
            if site.label and site.is_evident and site not in current:
                current[site] = time, Visit(site.label, event.event_time.text)
                found.append(current[site])
            elif site in current and not site.is_evident:
                arrival, visit = current.pop(site)
                visit.left, visit.seconds = event.event_time.text, (time - arrival) / 1e9
    return found


async def timelines_of(tracer: Tracer, lots: Collection[str]) -> list[list[Entry]]:
    await tracer.read((lots, OWN_EVENTS, EARLIEST, LATEST))
    await tracer.read_containers(dict.fromkeys(lots, (EARLIEST, LATEST)))
    timelines = Timelines(tracer)
    return await in_thread_if_large(len(lots) * 20_000, lambda: [timelines.evident(lot) for lot in lots])


async def stays_of_lots(tracer: Tracer, lots: Collection[str], kinds: Iterable[bool]) -> list[Counter[Stay]]:
    """`kinds` says of each count whether it is by read point."""
    timelines = await timelines_of(tracer, lots)

    def count(by_read_point: bool) -> Counter[Stay]:
        visits = (each for entries in timelines for each in visits_in(tracer.history, entries, by_read_point))
        return Counter(Stay(visit.location, arrival, visit.seconds) for arrival, visit in visits)

    return await in_thread_if_large(sum(map(len, timelines)) * 2000, lambda: list(map(count, kinds)))


def lots_listed_in(history: ContainmentHistory, records: Iterable[TraceEvent]) -> set[str]:
    """A quantity of a product with no lot has no visit, since nothing tells which goods have left."""
    listing = (each for each in records if each.amounts or each.inputs or each.outputs)
    return {
        name for name in {name for each in listing for name in quantities_in(history, each)} if not is_product(name)
    }


async def lots_in(tracer: Tracer, records: list[TraceEvent]) -> set[str]:
    """Those that these events list, or that their objects held then or until just then."""
    history = tracer.history
    history.add(records)
    roots = {
        (name, Nanos(record.time - earlier))
        for record in records
        for name in (*history.named_by(record), *map(history.identity, (*record.inputs, *record.outputs)))
        for earlier in (0, 1)
    }
    await tracer.unpack(roots)

    def held() -> set[str]:
        inside = {child for root in roots for child, _ in history.descendants(*root)}
        return {name for name in inside if history.is_class(name) and not is_product(name)}

    return lots_listed_in(history, records) | await in_thread_if_large(len(roots) * 2000, held)


async def all_stays_in(
    tracer: Tracer, records: list[TraceEvent], is_wanted: Callable[[str], bool], by_read_point: bool
) -> Counter[Stay]:
    """Read from the events: all visits of the objects and the lots that `records` name or hold."""
    stays = await stays_in(tracer, records, is_wanted, by_read_point)
    lots = [name for name in await lots_in(tracer, records) if is_wanted(tracer.history.as_written[name])]
    return sum(await stays_of_lots(tracer, lots, [by_read_point]), stays)
