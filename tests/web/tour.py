"""Calls every operation of an empty repository. `make api-examples` records that for the OpenAPI file."""

import hashlib
import json
import re
import tempfile
from pathlib import Path
from urllib.parse import quote

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from epcis_repo.discovery.publisher import Signer
from epcis_repo.server.app import ROUTES
from epcis_repo.web.openapi.document import EXAMPLES, operation_id
from simulations.harness import Running
from tests.sensors.asking import caught_up
from tests.support.api import Api
from tests.support.documents import OUT_OF_ORDER, json_document, read
from tests.support.receiver import Receiver

FILES = Path(__file__).parents[2] / "examples"
ITEM, CASE = "urn:epc:id:sgtin:9520001.011111.1", "urn:epc:id:sscc:9520001.0000000001"
LOT, DOCK = "urn:epc:class:lgtin:9520001.022222.L7", "urn:epc:id:sgln:9520002.00001.1"
PHOTO = "the bytes of a photo"
DIGEST = hashlib.sha256(PHOTO.encode()).hexdigest()
CONTEXT = "https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld"
TIMES = {"eventTime": "2024-05-02T06:00:00Z", "eventTimeZoneOffset": "+02:00"}
FILLING = {
    "@context": CONTEXT,
    "type": "TransformationEvent",
    "eventID": "urn:uuid:6f1c2d0e-5b7a-4c39-9d84-0a2e7b1f3c55",
    **TIMES,
    "inputQuantityList": [{"epcClass": LOT, "quantity": 3, "uom": "MLT"}],
    "outputEPCList": [ITEM],
    "bizLocation": {"id": "urn:epc:id:sgln:9520001.00001.0"},
    "certificationInfo": f"urn:epcis-repo:media:{DIGEST}",
}
SOAP = (
    '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>'
    '<q:GetStandardVersion xmlns:q="urn:epcglobal:epcis-query:xsd:1"/></s:Body></s:Envelope>'
)
RESOURCES = {
    "EventType": "ObjectEvent",
    "Epc": ITEM,
    "BizStep": "shipping",
    "BizLocation": "urn:epc:id:sgln:9520002.00001.0",
    "ReadPoint": DOCK,
    "Disposition": "in_transit",
}
_BY_ID = {operation_id(route): route for route in ROUTES}


class Tour:
    """`made` has each operation's parameters, body and reply."""

    def __init__(self, api):
        self.api, self.made = api, {}

    def __call__(self, name, body=None, /, **parameters):
        route = _BY_ID[name]
        path = re.sub(r"{(\w+)}", lambda match: quote(parameters[match[1]], ""), route.path)
        query = {name: value for name, value in parameters.items() if f"{{{name}}}" not in route.path}
        sent = {"data": body} if isinstance(body, str) else {"json": body}
        response = self.api.call(route.method, path, params=query, **sent)
        assert response.status_code in route.statuses, (name, response.text)
        is_json = route.reply and "/" not in str(route.reply)
        reply = response.json() if is_json else response.text
        self.made[name] = {"parameters": parameters, "body": body, "reply": reply if route.reply else None}
        return reply

    def run(self, webhook):
        self._capture()
        self._subscribe(webhook)
        self._discover()
        self._query()
        self._trace()
        self._sense()
        self._read_devices()
        for name in ("Root", "OpenapiJson", "Docs", "Access", "Health", "Ready", "Metrics", "Stats", "Refusals"):
            self(f"get{name}")
        self("getPageById", name="icon.svg")
        return self.made

    def _capture(self):
        for name in ("shipment.xml", "master-data.xml"):
            self.api.capture((FILES / name).read_bytes())
        self.api.post(OUT_OF_ORDER)
        self("postMedia", PHOTO, interest=["plate:12A3456"])
        self("postEvents", FILLING)
        document = json.loads((FILES / "receiving.jsonld").read_text()) | {"sender": "urn:epc:id:pgln:9520002.00000"}
        job = self("postCapture", document)["captureID"]
        self("postFosstrakCapture", document)
        self("getCapture", perPage=1)
        self("getCaptureById", captureID=job)
        self("getCaptureHeader", captureID=job)
        caught_up(self.api)

    def _subscribe(self, webhook):
        named = {"queryName": "shipments"}
        self("postQueries", {"name": "shipments", "query": {"EQ_bizStep": ["shipping"]}})
        self("getQueries")
        self("getQuery", **named)
        self("getQueryEvents", **named, perPage=1)
        made = self("postQuerySubscriptions", {"dest": webhook, "stream": True}, **named)
        self("getQuerySubscriptions", **named)
        self("getQuerySubscription", **named, subscriptionID=made["subscriptionID"])
        self("getStatus", limit=1)
        self("deleteQuerySubscription", **named, subscriptionID=made["subscriptionID"])
        self("deleteQuery", **named)

    def _discover(self):
        signer = Signer(Ed25519PrivateKey.generate())
        self("postDiscoveryPublishers", {"publicKey": signer.public_key, "url": "https://epcis.example.com"})
        self("postDiscoveryRecords", msgspec.to_builtins(list(signer.signed(read(json_document(FILLING))[0]))))
        self("getDiscoveryPublishers")
        self("getDiscoveryEpc", epc=ITEM)
        self("deleteDiscoveryPublisher", publicKey=signer.public_key)

    def _query(self):
        self("getEvents", perPage=1)
        self("getEvent", eventID=FILLING["eventID"])
        for name, value in RESOURCES.items():
            named = {name[0].lower() + name[1:]: value}
            self(f"get{name}s")
            self(f"get{name}", **named)
            self(f"get{name}Events", **named, perPage=1)
        self("deleteNextPageTokenById", token="any")
        self("getExplain", perPage=1)
        self("getMasterData", EQ_name=RESOURCES["BizLocation"])
        self("getHeaders")
        for base in ("Soap", "SoapFosstrak"):
            self(f"post{base}Query", SOAP)
            self(f"get{base}Query")
            self(f"get{base}Schema", name="epcglobal.xsd")
        self("getMedia", interest=["plate:12A3456"])
        self("getMediaById", sha256=DIGEST)
        self("getMediaEvents", sha256=DIGEST)

    def _trace(self):
        self("getEpcTrace", epc=ITEM, to="2024-05-02T07:45:00Z")
        self("getEpcContents", epc=CASE, at="2024-05-02T12:00:00Z")
        self("getEpcLineage", epc=ITEM)
        self("getEpcRecall", epc=LOT)
        self("getEpcDwell", epc=ITEM)
        self("getDwell")
        self("getShipped", period="month")
        self("postWhereabouts", {"epcs": [ITEM, "(01)09520001111112(21)99"]})
        self("getBizLocationStock", bizLocation=RESOURCES["BizLocation"])
        self("getSearch", text="PO-4711")
        self("getNames", id=[ITEM])

    def _sense(self):
        series, munich = {"type": "Temperature", "readPoint": DOCK}, {"latitude": 48.1, "longitude": 11.6}
        self("getSensorsSeries", type="Temperature")
        self("getSensorsRollups", **series, resolution="hour")
        self("getSensorsReadings", **series)
        self("getSensorsExcursions", **series, max=5)
        self("getSensorsBreaches", type="Temperature", max=5)
        self("getEpcPath", epc=ITEM)
        self("getPositionsNearest", **munich, limit=1)
        self("getPositionsEvents", **munich, radius=10_000)
        self("putSensorsPreprocessing", {"Temperature": {"uom": "CEL", "min": -40, "max": 85}})
        self("getSensorsPreprocessing")
        self("postSensorsRebuild")
        caught_up(self.api)

    def _read_devices(self):
        source, alert = {"source": "dock-1"}, {"alert": "fridge"}
        self("putSource", {"format": "impinj", "readPoint": DOCK, "bizStep": "receiving"}, **source)
        read = {"timestamp": "2024-05-04T08:00:00Z", "tagInventoryEvent": {"epcHex": "3036450E040AD9C000000001"}}
        self("postSourceReads", json.dumps(read), **source)
        self("getSources")
        self("getSource", **source)
        self("deleteSource", **source)
        self("putAlert", {"type": "Temperature", "max": 8, "uom": "CEL", "readPoint": DOCK, "forSeconds": 600}, **alert)
        self("getAlerts")
        self("getAlert", **alert)
        self("deleteAlert", **alert)


def record():
    with (
        tempfile.TemporaryDirectory() as folder,
        Running("serve", "--port", 0, "--data-dir", folder, "--discovery") as running,
        Receiver() as receiver,
    ):
        made = Tour(Api(running)).run(receiver.url)
    made["getOpenapiJson"]["reply"] = {"openapi": "3.1.0", "info": {"title": "epcis-repo"}, "paths": {}}
    lines = []
    for name, example in sorted(made.items()):
        if isinstance(reply := example["reply"], str) and len(reply) > 400:
            example["reply"] = reply[:300] + " ..."
        lines.append(
            f'"{name}": {json.dumps({key: value for key, value in example.items() if value not in (None, {})})}'
        )
    text = ",\n".join(lines).replace(running.url, "http://localhost:8080")
    text = re.sub(r"http://127.0.0.1:\d+[^\"]*", "https://app.example.com/hook", text)
    Path(str(EXAMPLES)).write_text(f"{{\n{text}\n}}\n")


if __name__ == "__main__":
    record()
