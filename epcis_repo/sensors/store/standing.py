"""Which of a series' stored events count."""

from collections import defaultdict

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.history.records import record_of
from epcis_repo.history.repeats import copies_among
from epcis_repo.model.events.withdrawals import Marks, own_event_id
from epcis_repo.model.readings import Sample
from epcis_repo.store.connection import Document
from epcis_repo.store.events.documents import to_event
from epcis_repo.store.events.ids import time_of_id
from epcis_repo.store.query.declarations import DeclarationSearch


async def without_withdrawn(documents: list[Document], search: DeclarationSearch, size: int) -> list[Document]:
    """Without the declarations and what they withdraw. `size` is that of the documents, in bytes.

    A declaration that repeats one of them is among them. One that has only its eventID is looked up.
    """
    events = [each for each in documents if "errorDeclaration" not in each]
    event_ids = await in_thread_if_large(size, lambda: set(filter(None, map(_own_id, events))))
    declarations = await search.declarations_with(event_ids)
    if len(events) < len(documents):
        declarations |= await in_thread_if_large(size, lambda: _declarations_among(documents))
    if not declarations:
        return events
    concerned = await in_thread_if_large(size, lambda: _concerned(events, declarations))
    withdrawn = await search.withdrawn_among(concerned.values(), declarations)
    return [each for each in events if concerned.get(each["_id"]) not in withdrawn]


def without_copies(samples: list[Sample], documents: list[Document]) -> list[Sample]:
    """Without the readings of an event that was captured again. The documents are those of the samples."""
    values = defaultdict[bytes, set[object]](set)
    for sample in samples:
        values[sample.event].add(sample.value)
    # Decoding an event is slow, so only those with the same instant and values are compared.
    alike = defaultdict[object, list[Document]](list)
    for each in documents:
        if each["_id"] in values:
            alike[time_of_id(each["_id"]), frozenset(values[each["_id"]])].append(each)
    suspects = [each for some in alike.values() if len(some) > 1 for each in some]
    records = [record_of(each["_id"], to_event(each), each.get("position", 0)) for each in suspects]
    copies = {each.stored_id for each in copies_among(records)}
    return [each for each in samples if each.event not in copies]


def _own_id(document: Document) -> str | None:
    return own_event_id(document.get("eventID"))


def _declarations_among(documents: list[Document]) -> set[Marks]:
    return {Marks.of(to_event(each)) for each in documents if "errorDeclaration" in each}


def _concerned(events: list[Document], declarations: set[Marks]) -> dict[bytes, Marks]:
    """By stored ID, the events that have the instant or the eventID of a declaration."""
    instants = {each.time for each in declarations}
    event_ids = {each.event_id for each in declarations if each.event_id}
    concerned = [each for each in events if time_of_id(each["_id"]) in instants or _own_id(each) in event_ids]
    return {each["_id"]: Marks.of(to_event(each)) for each in concerned}
