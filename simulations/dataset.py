"""A simulated run, encoded once and kept in a file, so that each contender is given the very same events."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO

import bson
from bson.codec_options import CodecOptions
from bson.raw_bson import RawBSONDocument
from rich.progress import Progress

from epcis_repo.model.events.event import Event
from epcis_repo.simulator.chain import SupplyChain
from epcis_repo.store.events.documents import to_document
from epcis_repo.store.events.ids import StoredIds
from epcis_repo.store.events.lookup_keys import keys_for_event
from simulations.workload import KINDS, Document, Question, Questions, paper_document

RAW = CodecOptions(RawBSONDocument, tz_aware=True)
Form = Callable[[Event, int], Document]


def paper_form(event: Event, number: int) -> Document:
    return {"_id": number, **paper_document(event)}


def our_form(event: Event, number: int) -> Document:
    stamp_and_keys = {"recordTime": event.event_time.utc, "keys": keys_for_event(event)}
    return to_document(event, StoredIds().next(event)) | stamp_and_keys


@dataclass
class Stage:
    """A window of the run. Its questions are about all the events up to its end."""

    file: IO[bytes]
    events_so_far: int
    questions: Mapping[str, list[Question]] = field(default_factory=dict)
    places: dict[Form, list[tuple[int, int]]] = field(default_factory=dict)

    def batches(self, form: Form) -> Iterator[list[RawBSONDocument]]:
        for offset, length in self.places[form]:
            self.file.seek(offset)
            yield bson.decode_all(self.file.read(length), RAW)


@contextmanager
def simulated(sizes: list[int], forms: list[Form], questions: int, progress: Progress) -> Iterator[list[Stage]]:
    """A stage of each size, one after the other."""
    chain, asked, stages, done = SupplyChain(), Questions(), [], 0
    task = progress.add_task("Simulating", total=sum(sizes))
    with tempfile.TemporaryFile() as file:
        for size in sizes:
            stage = Stage(file, done + size, places={form: [] for form in forms})
            for batch in chain.batches(size):
                asked.notice(batch, share=min(1, 20 * questions / sizes[0] + 0.01))
                for form in forms:
                    data = b"".join(bson.encode(form(event, number)) for number, event in enumerate(batch, done))
                    stage.places[form].append((file.tell(), file.write(data)))
                done += len(batch)
                progress.advance(task, len(batch))
            stage.questions = {kind: asked.draw(kind, questions) for kind in KINDS}
            stages.append(stage)
        progress.remove_task(task)
        yield stages
