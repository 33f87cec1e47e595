"""Which of a series' stored events count."""

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.model.withdrawals import Marks, own_event_id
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
