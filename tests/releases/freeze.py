"""Has a release write a repository with every kind of record: `python -m tests.releases.freeze 0.2.0`.

Run it once for each release, after naming its commit in `simulations/released.py`.
"""

import hashlib
import signal
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from pymongo import MongoClient

from epcis_repo.localdb.standalone import local_mongod
from tests.releases.frozen import Frozen, answer
from tests.sensors.asking import DEVICE, caught_up, sensed
from tests.support import soap
from tests.support.api import Api
from tests.support.documents import (
    DIALECT,
    FULL,
    FULL_JSON,
    OUT_OF_ORDER,
    V,
    at,
    document,
    epc,
    json_document,
    master_data,
    observation,
    place,
    sighting,
)
from tests.support.receiver import Receiver
from tests.support.released import Released
from tests.support.waiting import eventually, in_background
from tests.tracing.stories import SSCC, amounts, made, moved, seen, there, urn, withdrawn

PHOTO = "the bytes of a photo, " * 100
DIGEST = hashlib.sha256(PHOTO.encode()).hexdigest()
BUYER = "urn:epc:id:pgln:9520002.00000"
LOT, FLOUR = "urn:epc:class:lgtin:9520001.033333.B1", "urn:epc:class:lgtin:9520001.044444.F1"
PALLET = f"{SSCC}7"
BLOCKED = place(99)  # while a commit is being cut off, MongoDB refuses to write the events of this read point
DAY = 86_400
DEPARTURE = {
    "bizStep": "shipping",
    "readPoint": {"id": place(21)},
    "destinationList": [{"type": "owning_party", "destination": BUYER}],
    "bizTransactionList": [{"type": "po", "bizTransaction": "urn:epcglobal:cbv:bt:9520002000019:PO-1"}],
}
PRUNED = json_document(sensed(60, 3, where=30, serial=900), sensed(120, 5, where=30, serial=901))
STORY = json_document(
    observation(DAY, epcList=None, action="ADD", quantityList=amounts(FLOUR, 100, uom="KGM"), **there(20)),
    made(
        DAY + 1,
        inputQuantityList=amounts(FLOUR, 60, uom="KGM"),
        outputQuantityList=amounts(LOT, 50, uom="KGM"),
        **there(20),
    ),
    seen(DAY + 2, "ab", "ADD", bizStep="commissioning", **there(20)),
    moved(DAY + 3, "ADD", PALLET, "ab", bizStep="packing", **there(20)),
    seen(DAY + 4, [PALLET], **DEPARTURE),
    observation(DAY + 5, epcList=None, quantityList=amounts(LOT, 20, uom="KGM"), **DEPARTURE),
    seen(2 * DAY, [PALLET], bizStep="receiving", **there(22)),
    seen(2 * DAY + 1, "a", **there(23)),
    withdrawn(seen(2 * DAY + 1, "a", **there(23))),
    observation(2 * DAY + 2, certificationInfo=f"urn:epcis-repo:media:{DIGEST}"),
    sender="urn:epc:id:pgln:9520001.00000",
)
POSITION = [
    {"type": "Angle", "uom": "DD", "component": component, "value": value}
    for component, value in (("latitude", 48.1), ("longitude", 11.6))
]
READINGS = json_document(
    *(sensed(3 * DAY + 600 * step, value, where=30, serial=902) for step, value in enumerate((4, 12, 500, 6))),
    sensed(3 * DAY, *POSITION, where=31, serial=902),
)
NAMES = [
    json_document(**master_data((place(20), [place(21)], {f"{V}name": name}), kind="BusinessLocation"))
    for name in ("Old mill", "Mill")
]
TRUCK = 1250


def delivery(number, read_point):
    """The first 250 are of one truck, whose trace is so long that the summaries keep a checkpoint of it."""
    field = f"<v:deliveryNumber>D{number % 250}</v:deliveryNumber>"
    return sighting(max(1000 + number, TRUCK), field, at(9 * DAY + number), read_point)


# Indexing takes a thousand events at a time, so it stops in its second step.
DELIVERIES = document(*(delivery(number, place(number // 100)) for number in range(1099)), delivery(1099, BLOCKED))
UNDELIVERED = json_document(seen(4 * DAY, "u", **DEPARTURE))
CUT_OFF = json_document(
    seen(5 * DAY, "v", **DEPARTURE), seen(5 * DAY + 1, "w", **DEPARTURE | {"readPoint": {"id": BLOCKED}})
)
KEPT = {
    "full.xml": FULL.decode(),
    "full.jsonld": FULL_JSON.decode(),
    "dialect": DIALECT,
    "story": STORY,
    "readings": READINGS,
}

OTHER_THAN_DELIVERIES = [f"LT_eventTime={at(9 * DAY)}", f"GE_eventTime={at(10 * DAY)}"]
ROOM = f"type=Temperature&readPoint={place(30)}"
QUESTIONS = [
    *(f"admin /events?perPage=100&{times}{form}" for times in OTHER_THAN_DELIVERIES for form in ("", " as XML")),
    "admin /events?EQ_http://vendor.example/ns%23deliveryNumber=D99",
    f"admin /events?EQ_readPoint={BLOCKED}",
    f"admin /events?MATCH_epc={urn('a')}",
    f"admin /events?MATCH_parentID={PALLET}",
    f"admin /events?WD_bizLocation={place(20)}",
    f"admin /events?EQ_destination_owning_party={BUYER}&orderBy=recordTime",
    *(f"admin /{name}" for name in ("capture", "masterData", "queries", "bizSteps", "readPoints", "media")),
    "admin /queries/shipments/events",
    "admin /queries/yearly/subscriptions",
    f"admin /media/{DIGEST}",
    f"admin /media/{DIGEST}/events",
    *(f"admin /epcs/{urn('a')}/{name}" for name in ("trace", "dwell")),
    f"admin /epcs/{epc(TRUCK)}/dwell",
    f"admin /epcs/{PALLET}/contents",
    *(f"admin /epcs/{LOT}/{name}" for name in ("lineage", "recall")),
    f"admin /shipped?from={at(DAY)}&to={at(9 * DAY)}",
    "admin /sensors/series",
    "admin /sensors/preprocessing",
    f"admin /sensors/rollups?{ROOM}&resolution=hour",
    f"admin /sensors/rollups?type=Temperature&deviceID={DEVICE}&resolution=month",
    f"admin /sensors/readings?{ROOM}",
    f"admin /sensors/excursions?{ROOM}&max=8",
    f"admin /epcs/{epc(902)}/path",
    f"admin /positions/nearest?latitude=48&longitude=11&at={at(4 * DAY)}",
    "admin /discovery/publishers",
    f"admin /discovery/epcs/{urn('a')}",
    "partner /events",
    "partner /masterData",
    "reader /events",
    "revoked /events",
    "tenant /events",
]
QUESTIONS_SINCE_0_2_0 = [
    f"admin /headers?MATCH_epc={urn('a')}",
    f"admin /names?id={place(20)}",
    "admin /search?text=PO-1",
    f"admin /dwell?from={at(DAY)}&to={at(9 * DAY)}",
    f"contents /epcs/{PALLET}/contents",
    "contents /access",
]


class Freezing:
    def __init__(self, release, client, uri, folder):
        self.release, self.client, self.uri, self.folder = release, client, uri, folder
        self.is_first = release.version == "0.1.0"
        self.frozen = Frozen(release.version)
        self.questions = list(QUESTIONS) if self.is_first else QUESTIONS + QUESTIONS_SINCE_0_2_0
        self.keys = {}

    def run(self, *arguments, database="epcis"):
        return self.release.run(*arguments, "--mongo-uri", self.uri, "--database", database).strip()

    @contextmanager
    def serving(self, *flags, database="epcis"):
        place = "--mongo-uri", self.uri, "--database", database
        with self.release.start("serve", "--port", 0, "--discovery", *place, *flags) as running:
            yield Api(running, self.client[database], self.keys["admin"])

    def freeze(self):
        self.make_keys()
        with Receiver() as receiver:
            with self.serving() as api:
                self.fill(api, receiver)
                self.publish(api)
                self.frozen.whole_export.parent.mkdir()
                self.run("export", self.frozen.whole_export)
                self.cut_off(api, receiver)
            self.frozen.save_databases(self.client, "epcis")
            with self.serving() as api:
                answers = self.answers(api)
            self.run("export", self.frozen.later_export, "--since", self.frozen.whole_export)
            for export in (self.frozen.whole_export, self.frozen.later_export):
                self.run("restore", export, database="copy")
            with self.serving(database="copy") as api:
                restored = {name: each for name, each in self.answers(api).items() if each != answers[name]}
        sent = KEPT | {"undelivered": UNDELIVERED, "cut off": CUT_OFF}
        self.frozen.save_record({"testKeys": self.keys, "sent": sent, "answers": answers, "afterRestore": restored})

    def make_keys(self):
        bound = ["--right=subscribe", f"--bound=EQ_destination_owning_party={BUYER}"]
        flags = {
            "admin": ["--right=admin"],
            "reader": ["--right=capture", "--rate=50"],
            "partner": bound,
            "revoked": [],
            "tenant": ["--right=admin", "--tenant=acme"],
        }
        if not self.is_first:
            flags["contents"] = [*bound, "--with-contents"]
        self.keys = {name: self.run("keys", "create", name, *each) for name, each in flags.items()}
        self.run("keys", "revoke", "revoked")

    def fill(self, api, receiver):
        rules = {"Temperature": {"uom": "CEL", "min": -40, "max": 85}}
        assert api.call("PUT", "/sensors/preprocessing", json=rules).ok
        api.capture(PRUNED)
        caught_up(api)
        assert "deleted 2 events" in self.run("prune", "--before", api.get().headers["EPCIS-Watermark"])

        for name, query in (("shipments", {"EQ_bizStep": ["shipping"]}), ("yearly", {"EQ_bizStep": ["killing"]})):
            assert api.call("POST", "/queries", json={"name": name, "query": query}).ok
        stream = {"dest": receiver.url, "stream": True, "signatureToken": "frozen"}
        assert api.call("POST", "/queries/shipments/subscriptions", json=stream).ok
        yearly = {"dest": receiver.url, "schedule": {"month": "7", "dayOfMonth": "1", "hour": "0", "minute": "0"}}
        assert api.call("POST", "/queries/yearly/subscriptions", json=yearly).ok
        shipping = soap.params({"EQ_bizStep": soap.strings("urn:epcglobal:cbv:bizstep:shipping")})
        trigger = "<controls><trigger>urn:epcis-repo:trigger:capture</trigger></controls>"
        call = f"<queryName>SimpleEventQuery</queryName>{shipping}<dest>{receiver.url}</dest>{trigger}"
        partner = Api(api.running, key=self.keys["partner"])
        assert soap.call(partner, "Subscribe", f"{call}<subscriptionID>soap</subscriptionID>").ok

        assert api.call("POST", "/media?interest=plate:12A3456", {"Content-Type": "image/png"}, data=PHOTO).ok
        receipts = [api.capture(each) for each in (*NAMES, *KEPT.values(), STORY, DELIVERIES)]
        if not self.is_first:
            self.questions.append(f"admin /capture/{receipts[2]['captureID']}/header")
        assert api.post(OUT_OF_ORDER).status_code == 400
        Api(api.running, key=self.keys["tenant"]).capture(json_document(observation(7)))
        for name in ("shipments", "SimpleEventQuery"):
            path = f"/queries/{name}/subscriptions"
            eventually(lambda path=path: api.call("GET", path).json()[0].get("lastNotifiedAt"))
        self.settle(api)
        eventually(lambda: self.is_first or api.database.checkpoints.find_one())

    def publish(self, api):
        """Another repository of the same release tells this one what it has seen."""
        public_key = self.release.run("discovery", "keygen", self.folder / "key").strip()
        publisher = {"publicKey": public_key, "url": "https://epcis.example.com"}
        assert api.call("POST", "/discovery/publishers", json=publisher).ok
        flags = "--database", "publisher", "--publish-to", api.url, "--publish-key", self.folder / "key"
        with self.release.start("serve", "--port", 0, "--mongo-uri", self.uri, *flags) as running:
            Api(running).capture(STORY)
            eventually(lambda: api.call("GET", f"/discovery/epcs/{urn('a')}").json().get("steps"))

    def cut_off(self, api, receiver):
        """Leaves a delivery, an indexed field and a commit unfinished."""
        database = api.database
        receiver.answer = lambda body: 503
        api.capture(UNDELIVERED)
        eventually(lambda: sum(each.status == 503 for each in receiver.deliveries) >= 4)
        database.command("collMod", "events", validator={"readPoint": {"$ne": BLOCKED}})
        if not self.is_first:
            self.run("index", "add", "deliveryNumber")
            eventually(lambda: database.meta.find_one({"_id": "ledger", "keying.done": {"$gte": 1000}}))
        assert api.post(CUT_OFF).status_code == 503
        api.running.stop(signal.SIGKILL)
        database.command("collMod", "events", validator={})
        assert len(database.meta.find_one("ledger")["pending"]) == 1
        assert database.events.count_documents({"epcList": {"$in": [urn("v"), urn("w")]}}) == 1

    def settle(self, api):
        eventually(lambda: not api.database.meta.find_one("ledger")["pending"])
        caught_up(api)

    def answers(self, api):
        self.settle(api)
        return {question: answer(api.running, self.keys, question) for question in self.questions}


def main(version):
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "release")).mkdir()
        with in_background(local_mongod(Path(name, "data"))) as mongod, MongoClient(mongod.uri) as client:
            Freezing(Released(version, folder), client, mongod.uri, Path(name)).freeze()


if __name__ == "__main__":
    main(sys.argv[1])
