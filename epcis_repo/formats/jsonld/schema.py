"""Our JSON Schema of EPCIS 2.0. Each `description` says what was expected, and is used in error messages."""

from typing import Any

from epcis_repo.model.events import cbv
from epcis_repo.model.events.event import ACTIONS, METADATA, REPORT, SENSOR_NUMBERS, SENSOR_TIMES
from epcis_repo.model.times import OFFSET

Schema = dict[str, Any]

_URI: Schema = {"type": "string", "format": "uri", "description": "a URI"}
_TIME: Schema = {"type": "string", "format": "date-time", "description": "a time such as 2024-05-02T07:15:00Z"}
_TEXT: Schema = {"type": "string", "description": "a string"}
_NUMBER: Schema = {"type": "number", "description": "a number"}
_VERSION: Schema = {"type": "string", "pattern": r"^\d+(\.\d+)*$", "description": 'a string such as "2.0"'}
_CONTEXT_PART: list[Schema] = [_URI, {"type": "object"}]
_CONTEXT: Schema = {
    "anyOf": [*_CONTEXT_PART, {"type": "array", "uniqueItems": True, "items": {"anyOf": _CONTEXT_PART}}],
    "description": "a URI, an object, or a list of different ones",
}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _list(items: Schema, **more: Any) -> Schema:
    return {"type": "array", "items": items, "description": "a list", **more}


def _object(properties: Schema, required: str = "", **more: Any) -> Schema:
    """Takes any further key."""
    return {
        "type": "object",
        "properties": properties,
        "required": required.split(),
        "description": "an object",
        **more,
    }


def _extensible(properties: Schema, required: str = "", **more: Any) -> Schema:
    """Takes further keys that are URIs, as a prefixed name is."""
    return _object(properties, required, propertyNames={"anyOf": [{"enum": list(properties)}, _URI]}, **more)


def _closed(properties: Schema, required: str = "", **more: Any) -> Schema:
    return _object(properties, required, additionalProperties=False, **more)


def _term(words: cbv.Vocabulary, example: str) -> Schema:
    own = (
        r"^https?://(www\.)?gs1\.org/voc/"
        if words.prefixes[0] == "gs1:"
        else r"^(urn:epcglobal:cbv|https?://ns\.gs1\.org/cbv/)"
    )
    return {
        "anyOf": [{"enum": words.words}, {**_URI, "not": {"pattern": own}}],
        "description": f"a standard bare word such as {example}, or a URI of your own",
    }


def _filled(*names: str) -> list[Schema]:
    return [{"required": [name], "properties": {name: {"minItems": 1}}} for name in names]


def _rule(rule: str, *options: Schema) -> Schema:
    return {"anyOf": list(options), "title": rule}


def _sensor_part(names: tuple[str, ...], required: str = "") -> Schema:
    kinds = dict.fromkeys(SENSOR_TIMES, _TIME) | dict.fromkeys(SENSOR_NUMBERS, _NUMBER)
    kinds |= {
        "type": _term(cbv.MEASUREMENT, "Temperature"),
        "exception": _term(cbv.ALERT, "ALARM_CONDITION"),
        "component": _term(cbv.COMPONENT, "latitude"),
        "stringValue": _TEXT,
        "uom": _TEXT,
        "booleanValue": {"type": "boolean", "description": "true or false"},
        "hexBinaryValue": {"type": "string", "pattern": "^[A-Fa-f0-9]+$", "description": "hexadecimal digits"},
    }
    return _extensible({name: kinds.get(name, _URI) for name in names}, required)


_UOM = {"type": "string", "pattern": "^[A-Z0-9]{2,3}$", "description": "a UN/CEFACT unit code such as KGM"}
_QUANTITIES = _list(_closed({"epcClass": _URI, "quantity": _NUMBER, "uom": _UOM}, "epcClass"))
_EPCS, _UNIQUE_EPCS = _list(_URI), _list(_URI, uniqueItems=True)
_DISPOSITIONS = _list(_ref("disposition"), minItems=1, uniqueItems=True)
_TRANSACTIONS = _list(_closed({"type": _term(cbv.TRANSACTION_TYPE, "po"), "bizTransaction": _URI}, "bizTransaction"))
_ILMD = {"type": "object", "propertyNames": _URI, "description": "an object"}
_ACTION = {"enum": list(ACTIONS), "description": f"one of {', '.join(ACTIONS)}"}
_DELETE: Schema = {"properties": {"action": {"const": "DELETE"}}}
_INPUTS = _filled("inputEPCList", "inputQuantityList")
_OUTPUTS = _filled("outputEPCList", "outputQuantityList")
_TIMES = "type eventTime eventTimeZoneOffset"

_SHARED: Schema = {
    "@context": _CONTEXT,
    "type": _TEXT,
    "eventTime": _TIME,
    "recordTime": _TIME,
    "eventTimeZoneOffset": {"type": "string", "pattern": f"^{OFFSET.pattern}$", "description": "an offset like +02:00"},
    "eventID": _URI,
    "certificationInfo": {"anyOf": [_URI, _list(_URI)], "description": "a URI or a list of URIs"},
    "errorDeclaration": _ref("errorDeclaration"),
}
_CONTEXT_FIELDS: Schema = {
    **{name: _ref(name) for name in ("bizStep", "disposition", "sourceList", "destinationList", "sensorElementList")},
    "readPoint": _object({"id": _URI}, "id"),
    "bizLocation": _object({"id": _URI}, "id"),
    "bizTransactionList": _TRANSACTIONS,
    "persistentDisposition": _closed(
        {"set": _DISPOSITIONS, "unset": _DISPOSITIONS},
        allOf=[_rule("needs set or unset", {"required": ["set"]}, {"required": ["unset"]})],
    ),
}


def _event(fields: Schema, required: str, *rules: Schema) -> Schema:
    return _extensible(_SHARED | _CONTEXT_FIELDS | fields, f"{_TIMES} {required}", allOf=list(rules))


def _containment(required: str) -> Schema:
    fields = {"parentID": _URI, "childEPCs": _EPCS, "childQuantityList": _QUANTITIES, "action": _ACTION}
    return _event(
        fields,
        required,
        _rule("needs a child, unless its action is DELETE", *_filled("childEPCs", "childQuantityList"), _DELETE),
    )


EVENTS: Schema = {
    "ObjectEvent": _event(
        {"epcList": _UNIQUE_EPCS, "quantityList": _QUANTITIES, "action": _ACTION, "ilmd": _ILMD},
        "action",
        _rule(
            "needs an epcList, a quantityList, or a sensorElementList with a readPoint",
            {"required": ["epcList"]},
            *_filled("quantityList"),
            {"required": ["readPoint"], "allOf": _filled("sensorElementList")},
        ),
        _rule(
            "may have ilmd only if its action is ADD",
            {"not": {"required": ["ilmd"]}},
            {"properties": {"action": {"const": "ADD"}}},
        ),
    ),
    "AggregationEvent": _containment("action"),
    "AssociationEvent": _containment("action parentID"),
    "TransactionEvent": _event(
        {
            "bizTransactionList": {**_TRANSACTIONS, "minItems": 1},
            "parentID": _URI,
            "epcList": _EPCS,
            "quantityList": _QUANTITIES,
            "action": _ACTION,
        },
        "action bizTransactionList",
        _rule("needs an epcList or a quantityList", {"required": ["epcList"]}, *_filled("quantityList"), _DELETE),
    ),
    "TransformationEvent": _event(
        {
            "inputEPCList": _UNIQUE_EPCS,
            "outputEPCList": _UNIQUE_EPCS,
            "inputQuantityList": _QUANTITIES,
            "outputQuantityList": _QUANTITIES,
            "transformationID": _URI,
            "ilmd": _ILMD,
        },
        "",
        _rule(
            "needs an input and an output, or one of them and a transformationID",
            {"allOf": [{"anyOf": _INPUTS}, {"anyOf": _OUTPUTS}]},
            {"required": ["transformationID"], "anyOf": _INPUTS + _OUTPUTS},
        ),
    ),
}
_PROPERTY = _object(
    {
        "id": _URI,
        "attribute": {"type": ["number", "string", "object"], "description": "a number, a string or an object"},
    },
    "id",
)
_ELEMENT = _object({"id": _URI, "attributes": _list(_PROPERTY), "children": _list(_URI)}, "id")
_FRAME: Schema = {"@context": _CONTEXT, "id": _URI, "type": _TEXT, "schemaVersion": _VERSION, "creationDate": _TIME}
_RESULTS_BODY = _extensible({"eventList": _list(_ref("event")), "vocabularyList": _ref("vocabularyList")}, "eventList")
_RESULTS = _extensible(
    {"queryName": _TEXT, "subscriptionID": _TEXT, "resultsBody": _RESULTS_BODY}, "queryName resultsBody"
)
DOCUMENTS: Schema = {
    "EPCISDocument": _extensible(
        {
            **_FRAME,
            **dict.fromkeys(("instanceIdentifier", "sender", "receiver"), _TEXT),
            "epcisHeader": _extensible({"epcisMasterData": _object({"vocabularyList": _ref("vocabularyList")})}),
            "epcisBody": _object({"eventList": _list(_ref("event"))}, "eventList"),
        },
        "@context type schemaVersion creationDate epcisBody",
    ),
    "EPCISQueryDocument": _extensible(
        {**_FRAME, "epcisBody": _extensible({"queryResults": _RESULTS}, "queryResults")}, "@context type epcisBody"
    ),
}


def _by_type(names: Schema, otherwise: Schema) -> Schema:
    for name in names:
        otherwise = {"if": {"properties": {"type": {"const": name}}}, "then": _ref(name), "else": otherwise}
    return _object({"type": _TEXT}, "type", **otherwise)


DEFINITIONS: Schema = {
    **EVENTS,
    **DOCUMENTS,
    "VendorEvent": _object(
        {**_SHARED, "type": {**_URI, "description": f"one of {', '.join(EVENTS)}, or a URI of your own"}}, _TIMES
    ),
    "event": _by_type(EVENTS, _ref("VendorEvent")),
    "bizStep": _term(cbv.BIZ_STEP, "shipping"),
    "disposition": _term(cbv.DISPOSITION, "in_transit"),
    **{
        f"{name}List": _list(_closed({"type": _term(cbv.PARTY_TYPE, "owning_party"), name: _URI}, f"type {name}"))
        for name in ("source", "destination")
    },
    "errorDeclaration": _extensible(
        {
            "declarationTime": _TIME,
            "reason": _term(cbv.ERROR_REASON, "incorrect_data"),
            "correctiveEventIDs": _EPCS,
        },
        "declarationTime",
    ),
    "sensorElementList": _list(
        _extensible(
            {"sensorMetadata": _sensor_part(METADATA), "sensorReport": _list(_sensor_part(REPORT, "type"), minItems=1)},
            "sensorReport",
        )
    ),
    "vocabularyList": _list(_object({"type": _URI, "vocabularyElementList": _list(_ELEMENT)}, "type")),
}
SCHEMA: Schema = {
    "$schema": "https://json-schema.org/draft/2020-12/schema",
    **_by_type(DOCUMENTS, {"allOf": [_ref("event")], "required": ["@context"]}),
    "description": "an EPCIS 2.0 document, or one event",
    "$defs": DEFINITIONS,
}
