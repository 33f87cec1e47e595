"""The events that a benchmark runs on."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from itertools import count, islice
from pathlib import Path

from msgspec.structs import replace

from epcis_repo.formats.base_reader import Options, Tolerance
from epcis_repo.formats.documents import capture_document, open_reader
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.times import format_utc, parse_instant
from epcis_repo.simulator.chain import START, SupplyChain
from simulations.workload import Questions

_LISTS = ("epc_list", "child_epcs", "input_epc_list", "output_epc_list")
_FROM_A_FILE = 20  # events, so that no one file outweighs the rest
_APART = timedelta(seconds=20)


class Source:
    """The simulator, or the documents in a folder over and over. It notes questions about what it gives out."""

    def __init__(self, samples: Path | None) -> None:
        self._events = _scaled_up(samples) if samples else iter(SupplyChain())
        self.is_simulated = samples is None
        self.questions = Questions()
        self.count = 0

    def batches(self, total: int, size: int = 1000) -> Iterator[list[Event]]:
        for done in range(0, total, size):
            batch = list(islice(self._events, min(size, total - done)))
            self.questions.notice(batch)
            self.count += len(batch)
            yield batch

    def documents(self, total: int, size: int = 1000) -> Iterator[bytes]:
        return (capture_document(batch, START) for batch in self.batches(total, size))


def _scaled_up(folder: Path) -> Iterator[Event]:
    """Each pass has its own serial numbers and times."""
    events: list[Event] = []
    for path in sorted(folder.rglob("*.xml")):
        with path.open("rb") as file, suppress(EpcisError):
            events += [each for each in open_reader(file, Options(Tolerance.REPAIR)) if each.syntax is Syntax.XML_1][
                :_FROM_A_FILE
            ]
    if not (events := [each for each in events if not each.error_declaration]):
        raise SystemExit(f"{folder} holds no EPCIS 1.x events.")
    for number in count():
        event, mark = events[number % len(events)], f"-{number // len(events)}"
        lists = {name: tuple(epc + mark for epc in epcs) for name in _LISTS if (epcs := getattr(event, name))}
        names = {name: text + mark for name in ("parent_id", "event_id") if (text := getattr(event, name))}
        yield replace(event, event_time=parse_instant(format_utc(START + number * _APART)), **lists, **names)
