"""Prints each new event, a line of JSON each, and misses none. The file keeps its place between runs.

python follow_watermark.py place.txt

If it is stopped in the middle of a round, the next run prints that round's events again.
"""

import json
import sys
import time
from pathlib import Path

from page_through import events_in, pages


def print_from(since: str) -> str:
    """Returns the watermark. No event will later appear with an earlier record time."""
    watermark = since
    for page in pages({"GE_recordTime": since, "orderBy": "recordTime", "orderDirection": "ASC", "perPage": "1000"}):
        watermark = page.headers["EPCIS-Watermark"]  # the same on all pages of one query
        for event in events_in(page):
            # The server writes both times alike, so their texts can be compared. The later events come again.
            if str(event["recordTime"]) < watermark:
                print(json.dumps(event), flush=True)
    return watermark


if __name__ == "__main__":
    place = Path(sys.argv[1])
    while True:
        watermark = print_from(place.read_text() if place.exists() else "1970-01-01T00:00:00.000Z")
        draft = place.with_name(f"{place.name}.new")
        draft.write_text(watermark)
        draft.replace(place)
        time.sleep(1)
