"""The rows about speed that lasts. The clock stops when the roll-ups and the summaries have caught up."""

from collections.abc import Iterator
from functools import partial

from pymongo.collection import Collection

from simulations import pharma
from simulations.bench.capturing import Serve, in_both_forms, insert
from simulations.bench.rig import Row, capture, lasting_rate, paired, seconds
from simulations.bench.sources import Source
from simulations.workload import Document

_ROUNDS = 3


def sensor_events(serve: Serve, bare: Collection[Document], source: Source, events: int) -> Row:
    ours, theirs = [], []
    with serve("lasting") as server:
        for _ in range(_ROUNDS):
            bodies, documents = in_both_forms(source, events)
            ours.append(lasting_rate(server, bodies))
            theirs.append(events / seconds(partial(insert, bare, documents)))
    return paired("Sensor events until the views have caught up, a second; bare driver", ours, theirs, ">= 0.5")


def shares_kept(serve: Serve, events: int) -> Iterator[Row]:
    """A lot has many serial numbers to an event, so it gets fewer events."""
    for name, shape, count in (("Lots", pharma.LOTS, events // 3), ("Orders", pharma.ORDERS, events)):
        lots, rates = count // shape.events, []
        with serve(f"lasting{name}") as viewed, serve(f"burst{name}", "--no-rollups") as plain:
            for number in range(_ROUNDS):
                bodies = list(pharma.documents(range(number * lots, (number + 1) * lots), shape))
                rates.append((lasting_rate(viewed, bodies), capture(plain, bodies)))
        lasting, burst = zip(*rates, strict=True)
        yield paired(f"{name} until the views have caught up, events a second; a burst", lasting, burst, ">= 0.6")
