"""Turns a document from one syntax into another, with no database."""

import shutil
import tempfile
from datetime import UTC, datetime
from itertools import islice
from typing import IO

from epcis_repo.formats.base_reader import Options
from epcis_repo.formats.documents import Rendering, open_reader
from epcis_repo.formats.jsonld.documents import with_event_id
from epcis_repo.model.events.event_hash import hash_id


def convert_document(
    source: IO[bytes], target: IO[bytes], options: Options, rendering: Rendering, *, hash_ids: bool
) -> list[str]:
    """Returns the warnings. Nothing is written unless the whole source is accepted."""
    reader, writer = open_reader(source, options), rendering.event_list()
    events = (with_event_id(e, hash_id(e)) if hash_ids and not e.event_id else e for e in reader)
    with tempfile.TemporaryFile() as held:
        while some := list(islice(events, 1000)):
            held.write(writer.write(some))
        start, end = writer.capture_frame(datetime.now(UTC), reader.master_data)
        held.seek(0)
        target.write(start)
        shutil.copyfileobj(held, target)
        target.write(end)
    left_out = ["Of the header and whatever else surrounds the events, only master data is carried over."]
    return reader.findings.warnings + (left_out if reader.envelope else [])
