"""Prints every event of a query, a line of JSON each. It needs `pip install requests`.

python page_through.py EQ_bizStep=shipping
"""

import json
import os
import sys
from collections.abc import Iterator

import requests

URL = os.environ.get("EPCIS_URL", "http://127.0.0.1:8080")
HEADERS = {"Authorization": f"Bearer {os.environ['EPCIS_KEY']}"} if "EPCIS_KEY" in os.environ else {}


def pages(parameters: dict[str, str]) -> Iterator[requests.Response]:
    """Each reply's Link header leads to the next page, until there is none."""
    reply = requests.get(f"{URL}/events", params=parameters, headers=HEADERS, timeout=60)
    while True:
        reply.raise_for_status()
        yield reply
        if "next" not in reply.links:
            return
        reply = requests.get(reply.links["next"]["url"], headers=HEADERS, timeout=60)


def events_in(page: requests.Response) -> list[dict[str, object]]:
    return list(page.json()["epcisBody"]["queryResults"]["resultsBody"]["eventList"])


if __name__ == "__main__":
    for page in pages({"perPage": "1000"} | dict(each.split("=", 1) for each in sys.argv[1:])):
        for event in events_in(page):
            print(json.dumps(event))
