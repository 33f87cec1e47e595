"""Builds small EPCIS documents, an event a line from line 3 on."""

import json
from datetime import UTC, datetime, timedelta
from io import BytesIO
from pathlib import Path

from epcis_repo.formats.base_reader import Options, Tolerance
from epcis_repo.formats.documents import open_reader
from epcis_repo.formats.jsonld.contexts import CONTEXT
from epcis_repo.services.capture.parsing import read_upload

START = datetime(2024, 1, 1, tzinfo=UTC)
NAMESPACES = (
    'xmlns:epcis="urn:epcglobal:epcis:xsd:1" xmlns:v="http://vendor.example/ns" '
    'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xsd="http://www.w3.org/2001/XMLSchema"'
)
TIMES = "<eventTime>2024-01-01T00:00:00Z</eventTime><eventTimeZoneOffset>+01:00</eventTimeZoneOffset>"


def epc(serial):
    return f"urn:epc:id:sgtin:9520001.011111.{serial}"


def place(number):
    return f"urn:epc:id:sgln:9520001.00001.{number}"


def at(seconds):
    return (START + timedelta(seconds=seconds)).isoformat().replace("+00:00", "Z")


def document(*events, header="", version="1.2"):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<epcis:EPCISDocument {NAMESPACES} schemaVersion="{version}" '
        f'creationDate="2024-01-02T00:00:00Z">{header}<EPCISBody><EventList>\n'
        + "".join(f"{event}\n" for event in events)
        + "</EventList></EPCISBody></epcis:EPCISDocument>\n"
    )


def event(kind, content, time=None):
    times = TIMES.replace("2024-01-01T00:00:00Z", time) if time else TIMES
    element = f"<{kind}Event>{times}{content}</{kind}Event>"
    return f"<extension>{element}</extension>" if kind == "Transformation" else element


def epcs(name, *identifiers):
    return f"<{name}>{''.join(f'<epc>{each}</epc>' for each in identifiers)}</{name}>"


def sighting(serial=1, rest="", time=None, read_point=None, base=""):
    """An ObjectEvent. Unless told otherwise, it happens `serial` seconds after START."""
    where = f"<readPoint><id>{read_point}</id></readPoint>" if read_point else ""
    base = f"<baseExtension>{base}</baseExtension>" if base else ""
    content = f"{base}{epcs('epcList', epc(serial))}<action>OBSERVE</action>{where}{rest}"
    return event("Object", content, time or at(serial))


def sightings(numbers):
    """A document whose events are spread over twelve read points, and so over a cluster's shards."""
    return document(*(sighting(number, read_point=place(number % 12)) for number in numbers))


def packing(parent, children, time=None, action="ADD"):
    content = f"<parentID>{parent}</parentID>{epcs('childEPCs', *children)}<action>{action}</action>"
    return event("Aggregation", content, time)


def as_bytes(text):
    return text.encode() if isinstance(text, str) else text


def read(text, tolerance=Tolerance.NORMAL, max_bytes=2**28, **options):
    """The events and the warnings."""
    reader = open_reader(BytesIO(as_bytes(text)), Options(tolerance, max_bytes, **options))
    return list(reader), reader.findings.warnings


def encoded(text):
    return read_upload(as_bytes(text), Options()).capture


FULL = Path(__file__).with_name("full.xml").read_bytes()
DIALECT = document(
    """<ObjectEvent><eventTime>2024-01-01T00:00:00Z</eventTime><eventTimeZoneOffset>03:00</eventTimeZoneOffset>
    <epcList><epc>urn:epcid:sgtin:9520001.011111.1</epc></epcList><action>ADD</action>
    <bizTransactionList><bizTransactionType>urn:epcglobal:cbv:btt:po</bizTransactionType></bizTransactionList>
    <extensions><s:heat xmlns:s="http://s.example/#heat">1, 2.5</s:heat>
    <s:GPS xmlns:s="http://s.example/#GPS">10°30'00"S 20°15'00"E</s:GPS></extensions></ObjectEvent>"""
)
OUT_OF_ORDER = document(event("Object", f"<action>ADD</action>{epcs('epcList', epc(1))}"))
FULL_JSON = Path(__file__).with_name("full.jsonld").read_bytes()
V = "https://vendor.example/ns/"


def observation(serial=1, **fields):
    """A JSON ObjectEvent. A field that is None is left out."""
    times = {"eventTime": at(serial), "eventTimeZoneOffset": "+00:00"}
    data = {"type": "ObjectEvent", **times, "epcList": [epc(serial)], "action": "OBSERVE", **fields}
    return {name: value for name, value in data.items() if value is not None}


def json_document(*events, **more):
    """An event a line from line 2 on."""
    frame = {"@context": [CONTEXT, {"v": V}], "type": "EPCISDocument", "schemaVersion": "2.0", "creationDate": at(0)}
    start = json.dumps(frame | more)[:-1] + ', "epcisBody": {"eventList": [\n'
    return start + ",\n".join(map(json.dumps, events)) + "]}}"


def master_data(*elements, kind="ReadPoint"):
    """A header for `json_document`. Each element is its ID, its children or None, and its attributes."""
    listed = [
        {"id": name, "attributes": [{"id": key, "attribute": value} for key, value in attributes.items()]}
        | ({} if children is None else {"children": children})
        for name, children, attributes in elements
    ]
    vocabulary = {"type": f"urn:epcglobal:epcis:vtype:{kind}", "vocabularyElementList": listed}
    return {"epcisHeader": {"epcisMasterData": {"vocabularyList": [vocabulary]}}}


def document_2(*events):
    return document(*events, version="2.0").replace("epcis:xsd:1", "epcis:xsd:2")
