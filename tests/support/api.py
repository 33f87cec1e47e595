"""A server as its clients see it."""

import requests

from epcis_repo.sensors.store.pruned import PRUNED_DOCUMENTS
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.connection import to_stored
from epcis_repo.store.schema import LEDGER
from epcis_repo.tracing.summaries.model import SummaryProgress


def event_list(response):
    assert response.status_code == 200, response.text
    return response.json()["epcisBody"]["queryResults"]["resultsBody"]["eventList"]


def serials(events):
    """The serial number of each event's first EPC."""
    return [int(event["epcList"][0].rpartition(".")[2]) for event in events]


class Api:
    def __init__(self, running, database=None, key=None):
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.running = running
        self.url = running.url
        self.database = database

    def emptied(self):
        for name in ("sources", "alerts", "alarms"):
            self.database[name].delete_many({})
        for name in ("subscriptions", "queries", "events", "captures", "masterData", "positions", "media", "refusals"):
            self.database[name].delete_many({})
        self.database.meta.update_one({"_id": LEDGER}, {"$set": {"links": False, "first": BEGINNING}})
        if self.database.meta.delete_one({"_id": "prunedTotals"}).deleted_count:
            for name, where in PRUNED_DOCUMENTS.items():
                self.database[name].delete_many(where)
        fresh = {"since": BEGINNING, "until": None, "rules": "{}"}
        self.database.meta.update_one({"_id": "rollups"}, {"$set": fresh, "$inc": {"generation": 1}})
        fresh = to_stored(SummaryProgress())
        del fresh["generation"]
        self.database.meta.update_one({"_id": "summaries"}, {"$set": fresh, "$inc": {"generation": 1}})
        return self

    def post(self, body, headers=None, **parameters):
        body = body.encode() if isinstance(body, str) else body
        return self.call("POST", "/capture", headers, data=body, params=parameters)

    def capture(self, body, **options):
        response = self.post(body, **options)
        assert response.status_code in (200, 202), response.text  # 200 for EPCIS 1.x, and 202 for 2.0
        return response.json()

    def get(self, headers=None, **parameters):
        return self.call("GET", "/events", headers, params=parameters)

    def pages(self, headers=None, **parameters):
        response = self.get(headers, **{"perPage": 10_000, **parameters})
        yield response
        while "next" in response.links:
            response = self._send("GET", response.links["next"]["url"], headers)
            yield response

    def events(self, **parameters):
        return [event for page in self.pages(**parameters) for event in event_list(page)]

    def serials(self, **parameters):
        return serials(self.events(**parameters))

    def call(self, method, path, headers=None, **options):
        return self._send(method, self.url + path, headers, **options)

    def _send(self, method, url, headers, **options):
        with requests.Session() as session:
            session.trust_env = False  # looking for a proxy would cost as much as the request
            return session.request(method, url, headers=self.headers | (headers or {}), timeout=120, **options)

    def xml(self, version="1.2", **parameters):
        [page] = self.pages({"Accept": "application/xml", "GS1-EPCIS-Max": version}, **parameters)
        assert page.status_code == 200, page.text
        return page.content
