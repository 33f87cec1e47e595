"""The JSON Schemas of what the routes take and give. Tests hold real replies against them."""

import json
from typing import Any

from epcis_repo.formats.jsonld.schema import DEFINITIONS

Json = dict[str, Any]
_TEXT, _COUNT, _NUMBER, _FLAG = ({"type": name} for name in ("string", "integer", "number", "boolean"))
_TIME = {"type": "string", "format": "date-time"}
_ANY: Json = {}
_FREE = {"type": "object", "additionalProperties": True}


def ref(name: str, kind: str = "schemas") -> Json:
    return {"$ref": f"#/components/{kind}/{name}"}


def _object(**properties: Json) -> Json:
    """A name that ends in an underscore is optional."""
    required = [name for name in properties if not name.endswith("_")]
    kinds = {name.rstrip("_"): kind for name, kind in properties.items()}
    return {"type": "object", "properties": kinds, "required": required}


def _list(items: Json | str) -> Json:
    return {"type": "array", "items": ref(items) if isinstance(items, str) else items}


def _map(values: Json) -> Json:
    return {"type": "object", "additionalProperties": values}


def _or_null(kind: Json) -> Json:
    return kind | {"type": [kind["type"], "null"]}


def _word(*words: str) -> Json:
    return {"type": "string", "enum": list(words)}


def _each(kind: Json, names: str) -> Json:
    return dict.fromkeys(names.split(), kind)


_TEXTS = _list(_TEXT)
_CONTEXT = {"@context": _ANY}
_REMARKS = {"truncated": _FLAG, "warnings": _TEXTS}
_OF_ONE_OBJECT: Json = {"epc": _TEXT, "known": _FLAG, **_REMARKS}
_OF_A_SERIES = {"through": _TIME, "type": _TEXT, **_REMARKS}
_JUDGED: Json = {**_OF_A_SERIES, "uom": _or_null(_TEXT), "judged": _COUNT, "known": _FLAG, "allClear": _FLAG}
_SUBJECT = _each(_TEXT, "readPoint_ deviceID_")
_SENSOR = _each(_TEXT, "uom_ component_ deviceID_")
_POSITION = _list(_NUMBER)

_STANDARD: Json = json.loads(json.dumps(DEFINITIONS).replace("#/$defs/", "#/components/schemas/"))
# The standard's schema chooses an event's fields by its type, which generators of clients cannot follow.
_STANDARD["event"]["properties"] |= {
    **_each(_TIME, "eventTime recordTime"),
    **_each(_TEXT, "eventTimeZoneOffset eventID action parentID bizStep disposition transformationID"),
    **_each(_TEXTS, "epcList childEPCs inputEPCList outputEPCList"),
    **_each(_list("Quantity"), "quantityList childQuantityList inputQuantityList outputQuantityList"),
    **_each(ref("Location"), "readPoint bizLocation"),
}
_STANDARD |= {"Quantity": _object(epcClass=_TEXT, quantity_=_NUMBER, uom_=_TEXT), "Location": _object(id=_TEXT)}

_CAPTURE = {
    "Finding": _object(message=_TEXT, line_=_COUNT, event_=_COUNT, eventType_=_TEXT, element_=_TEXT),
    "Problem": _object(**_each(_TEXT, "type title detail"), status=_COUNT, faults_=_list("Finding"), repairable_=_FLAG),
    "Receipt": _object(
        captureID=_TEXT, **_each(_COUNT, "stored duplicates masterData_"), **_each(_TEXTS, "warnings errors_")
    ),
    "Job": _object(
        captureID=_TEXT,
        **_each(_FLAG, "running success"),
        captureErrorBehaviour=_word("rollback", "proceed"),
        **_each(_TIME, "createdAt finishedAt"),
        errors=_list("Problem"),
        events=_COUNT,
        warnings=_TEXTS,
    ),
    "Jobs": _list("Job"),
    "Sender": _object(address=_TEXT, key_=_TEXT),
    "Refusal": _object(
        at=_TIME,
        firstAt=_or_null(_TIME),
        sender=ref("Sender"),
        **_each(_COUNT, "status times"),
        **_each(_TEXT, "detail fileName userAgent requestID"),
        faults=_list("Finding"),
        repairable=_FLAG,
        size=_or_null(_COUNT),
    ),
    "Refusals": _object(refusals=_list("Refusal")),
    "Header": _object(captureID=_TEXT, recordTime=_TIME, events=_COUNT, certain=_FLAG, href=_TEXT),
    "Headers": _object(headers=_list("Header"), warnings=_TEXTS),
}

_CONTROLS: Json = {"stream_": _FLAG, "schedule_": _FREE, "reportIfEmpty_": _FLAG, "initialRecordTime_": _TIME}
_QUERIES = {
    "Collection": _object(**_CONTEXT, type=_word("Collection"), member=_TEXTS),
    "MasterData": _object(**_CONTEXT, vocabularyList=ref("vocabularyList")),
    "Plan": _object(
        scanned=_TEXTS, indexes=_TEXTS, sortedInMemory=_FLAG, **_each(_COUNT, "shardsAsked keysRead documentsRead")
    ),
    "Query": _object(name=_TEXT, query=_FREE),
    "Queries": _list("Query"),
    "Subscription": _object(dest=_TEXT, **_CONTROLS, signatureToken_=_TEXT),
    "SubscriptionState": _object(
        **_each(_TEXT, "subscriptionID dest epcFormat lastError_"),
        **_CONTROLS,
        **_each(_TIME, "createdAt minRecordTime_ lastNotifiedAt_ retryAt_"),
        warnings_=_TEXTS,
    ),
    "Subscriptions": _list("SubscriptionState"),
}

_INSIDE: Json = {"children": _list("Held"), "quantities_": _list("Quantity")}
_TRACING = {
    "Step": _object(event=ref("event"), via=_TEXTS),
    "Trace": _object(**_CONTEXT, **_OF_ONE_OBJECT, steps=_list("Step")),
    "Held": _object(epc=_TEXT, **_INSIDE),
    "Contents": _object(**_OF_ONE_OBJECT, **_INSIDE),
    "Relative": _object(epc=_TEXT, depth=_COUNT, usedIn_=_TEXTS, madeFrom_=_TEXTS, member_=_FLAG),
    "Lineage": _object(**_OF_ONE_OBJECT, lot=_or_null(_TEXT), inputs=_list("Relative"), outputs=_list("Relative")),
    "RecallRow": _object(
        epc=_TEXT,
        depth=_COUNT,
        state=_word("present", "consumed", "decommissioned", "unknown"),
        lastSeen=_or_null(_TIME),
        quantity=_or_null(_NUMBER),
        **_each(_or_null(_TEXT), "readPoint bizLocation disposition container outermostContainer holder uom lot"),
        **_each(_or_null(_TEXT), "expiry owner recipient order despatchAdvice uncertain"),
        **_each(_or_null(_TEXT), "name locationName ownerName recipientName product lotID"),
        recalled=_FLAG,
        asked_=_TEXT,
    ),
    "Balance": _object(
        epc=_TEXT, uom=_or_null(_TEXT), **_each(_NUMBER, "made used shipped onHand unaccounted"), uncertain=_FLAG
    ),
    "RecallTotal": _object(
        **_each(_or_null(_TEXT), "id product uom name productName"),
        **_each(_or_null(_NUMBER), "quantity recalled"),
        uncertain=_FLAG,
    ),
    "Recall": _object(
        **_OF_ONE_OBJECT,
        kind=_word("object", "lot", "product"),
        recalled=_FLAG,
        objects=_list("RecallRow"),
        balances=_list("Balance"),
        sites=_list("RecallTotal"),
        recipients=_list("RecallTotal"),
    ),
    "Identifiers": _object(epcs=_TEXTS),
    "Whereabouts": _object(**_REMARKS, objects=_list("RecallRow")),
    "StockRow": _object(
        product=_TEXT,
        quantity=_or_null(_NUMBER),
        recalled=_FLAG,
        locations=_TEXTS,
        **_each(_or_null(_TEXT), "lot expiry uom uncertain name"),
    ),
    "Stock": _object(**_REMARKS, bizLocation=_TEXT, known=_FLAG, stock=_list("StockRow")),
    "Visit": _object(location=_TEXT, arrived=_TIME, left=_or_null(_TIME), seconds=_or_null(_NUMBER)),
    "Visits": _object(**_OF_ONE_OBJECT, visits=_list("Visit")),
    "DwellRow": _object(
        location=_TEXT, **_each(_COUNT, "visits stillThere"), **_each(_NUMBER, "min_ mean_ max_ p50_ p90_ p95_ p99_")
    ),
    "Dwell": _object(**_REMARKS, locations=_list("DwellRow")),
    "ShippedRow": _object(start=_TIME, product=_TEXT, quantity=_NUMBER, uom_=_TEXT),
    "Shipped": _object(**_REMARKS, period=_TEXT, shipped=_list("ShippedRow")),
    "Match": _object(kind=_TEXT, id=_TEXT, query=_map(_TEXT), name=_or_null(_TEXT)),
    "Matches": _object(text=_TEXT, matches=_list("Match"), **_REMARKS),
    "Names": _object(names=_map(_TEXT)),
}

_DISCOVERY = {
    "Sighting": _object(eventTime=_TIME, type=_TEXT, action=_or_null(_TEXT), repository=_TEXT, via=_TEXTS),
    "Discovered": _object(epc=_TEXT, repositories=_TEXTS, steps=_list("Sighting"), **_REMARKS),
    "SignedNotice": _object(notice=_TEXT, signature=_TEXT),
    "Notices": _list("SignedNotice"),
    "Publisher": _object(publicKey=_TEXT, url=_TEXT, name_=_TEXT, revoked_=_FLAG),
    "Publishers": _object(publishers=_list("Publisher")),
}

_SENSORS = {
    "Series": _object(**_SUBJECT, type=_TEXT, uoms=_TEXTS, first=_TIME, last=_TIME),
    "SeriesList": _object(series=_list("Series")),
    "Point": _object(
        start=_TIME,
        **_each(_COUNT, "samples filled_ dropped_"),
        **_each(_NUMBER, "sum_ sum2_ min_ max_ mean_ deviation_"),
        **_each(_TEXT, "uom_ component_"),
        occurrences_=_map(_COUNT),
    ),
    "Rollups": _object(**_OF_A_SERIES, resolution=_TEXT, points=_list("Point")),
    "Reading": _object(
        time=_TIME,
        end_=_TIME,
        value_={"type": ["number", "string", "null"]},
        **_SENSOR,
        state_=_word("filled", "dropped"),
        **_each(_NUMBER, "min_ max_"),
    ),
    "Readings": _object(**_OF_A_SERIES, readings=_list("Reading")),
    "Excursion": _object(
        **_each(_TIME, "start end"),
        recovered=_or_null(_TIME),
        seconds=_NUMBER,
        **_each(_or_null(_NUMBER), "peak beyond"),
        readings=_COUNT,
        **_SENSOR,
        exposed=_TEXTS,
        **_each(_FLAG, "hidden_ alarm_ cut_"),
    ),
    "Excursions": _object(**_JUDGED, excursions=_list("Excursion"), hidden=_list("Excursion")),
    "Breach": _object(
        **_SUBJECT, start=_TIME, end=_TIME, **_each(_or_null(_NUMBER), "peak beyond"), uom_=_TEXT, alarm_=_FLAG
    ),
    "Breaches": _object(**_JUDGED, breaches=_list("Breach")),
    "Rule": _object(uom_=_TEXT, **_each(_NUMBER, "min_ max_ deadBand_"), fill_=_COUNT, steps_=_map(_FREE)),
    "Rules": _map(ref("Rule")),
    "Feature": _object(
        type=_word("Feature"),
        geometry=_object(type=_word("Point", "LineString"), coordinates=_list(_ANY)),
        properties=_FREE,
    ),
    "SitePosition": _object(space=_TEXT, x=_NUMBER, y=_NUMBER, time=_TIME, via=_TEXTS),
    "Path": _object(
        **_REMARKS, type=_word("FeatureCollection"), features=_list("Feature"), sitePositions=_list("SitePosition")
    ),
    "Nearby": _object(epc=_TEXT, distance=_NUMBER, time=_TIME, coordinates=_POSITION),
    "Nearest": _object(**_REMARKS, objects=_list("Nearby")),
    "EventsInArea": _object(**_CONTEXT, **_REMARKS, events=_list("event")),
}

_MEDIA = {
    "Interest": _object(name=_TEXT, value=_TEXT),
    "MediaFile": _object(
        **_each(_TEXT, "uri url sha256 contentType"), size=_COUNT, storedAt=_TIME, interests=_list("Interest")
    ),
    "MediaFiles": _object(media=_list("MediaFile")),
}

_SERVER = {
    "OpenAPI": _object(openapi=_TEXT, info=_FREE, paths=_FREE) | _FREE,
    "Access": _object(key=_or_null(_TEXT), rights=_TEXTS, bounded=_FLAG),
    "Health": _object(status=_TEXT, version=_TEXT),
    "ShardState": _object(
        estimated=_or_null(_FLAG),
        name=_TEXT,
        state=_TEXT,
        events=_or_null(_COUNT),
        members=_list(_object(role=_or_null(_TEXT), state=_TEXT)),
    ),
    "Delivery": _object(
        **_each(_TEXT, "subscriptionID queryName dest"),
        lagSeconds=_or_null(_NUMBER),
        lastNotifiedAt=_or_null(_TIME),
        lastError=_or_null(_TEXT),
    ),
    "LatestCapture": _object(
        captureID=_TEXT,
        at=_TIME,
        sender={"anyOf": [ref("Sender"), {"type": "null"}]},
        **_each(_COUNT, "events duplicates masterData"),
        **_each(_TEXTS, "errors warnings"),
    ),
    "Status": _object(
        shards=_or_null(_list("ShardState")),
        subscriptions=_or_null(_list("Delivery")),
        captures=_or_null(_list("LatestCapture")),
        refusals=_or_null(_list("Refusal")),
        warnings=_TEXTS,
    ),
    "ShardLoad": _object(
        name=_TEXT, **_each(_COUNT, "events dataBytes diskBytes indexBytes"), estimated=_FLAG, ranges=_or_null(_COUNT)
    ),
    "Stats": _object(
        **_each(_COUNT, "events leftOut"),
        through=_TIME,
        resolution=_TEXT,
        periods=_list(_object(start=_TIME, events=_COUNT)),
        commonest=_map(_list(_object(value=_TEXT, events=_COUNT))),
        shards=_list("ShardLoad"),
        warnings=_TEXTS,
    ),
}

OWN: Json = _CAPTURE | _QUERIES | _TRACING | _DISCOVERY | _SENSORS | _MEDIA | _SERVER
SCHEMAS: Json = _STANDARD | OWN
_OTHER_NAMES = {
    "Object": _FREE,
    "Events": ref("EPCISQueryDocument"),
    "Event": ref("event"),
    "Document": {"anyOf": [ref("EPCISDocument"), ref("EPCISQueryDocument"), ref("event")]},
}


def schema_named(name: str) -> Json:
    """As a route names its body and its reply."""
    return _OTHER_NAMES.get(name) or ref(name)
