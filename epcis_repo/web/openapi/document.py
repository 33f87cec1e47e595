"""The OpenAPI file, made from the table of routes."""

import json
import re
from collections.abc import Iterable
from typing import Any

from epcis_repo import __version__
from epcis_repo.formats.jsonld.schema import DEFINITIONS
from epcis_repo.model.identifiers.output_format import EpcFormat, TermFormat
from epcis_repo.model.query.parameters import PARAMETERS
from epcis_repo.web.routing import Route

Json = dict[str, Any]
_STRING = {"type": "string"}
_SCHEMES = {scheme: {"type": "http", "scheme": scheme} for scheme in ("bearer", "basic")}
_XML = {"Events", "Document", "Job"}


def _ref(name: str, kind: str = "schemas") -> Json:
    return {"$ref": f"#/components/{kind}/{name}"}


def _object(**properties: Any) -> Json:
    """A name that ends in an underscore is optional."""
    required = [name for name in properties if not name.endswith("_")]
    kinds = {name.rstrip("_"): {"type": kind} if isinstance(kind, str) else kind for name, kind in properties.items()}
    return {"type": "object", "properties": kinds, "required": required}


_SCHEMAS: Json = {
    **json.loads(json.dumps(DEFINITIONS).replace("#/$defs/", "#/components/schemas/")),
    "Object": {"type": "object"},
    "List": {"type": "array", "items": {"type": "object"}},
    "Events": _ref("EPCISQueryDocument"),
    "Event": _ref("event"),
    "Document": {"anyOf": [_ref("EPCISDocument"), _ref("EPCISQueryDocument"), _ref("event")]},
    "Collection": _object(type={"const": "Collection"}, member={"type": "array", "items": _STRING}),
    "Receipt": _object(
        captureID="string",
        stored="integer",
        duplicates="integer",
        warnings="array",
        errors_="array",
        masterData_="integer",
    ),
    "Job": _object(captureID="string", running="boolean", success="boolean", errors="array", events="integer"),
    "Jobs": {"type": "array", "items": _ref("Job")},
    "Query": _object(name="string", query="object"),
    "Subscription": _object(
        dest="string",
        stream_="boolean",
        schedule_="object",
        reportIfEmpty_="boolean",
        initialRecordTime_="string",
        signatureToken_="string",
    ),
    "Problem": _object(type="string", title="string", status="integer", detail="string", faults_="array"),
}
_HEADERS: Json = {
    "GS1-EPC-Format": {"enum": [each.value for each in EpcFormat]},
    "GS1-CBV-XML-Format": {"enum": [each.value for each in TermFormat]},
    "GS1-EPCIS-Max": {"enum": ["1.2", "2.0.0"]},
    "GS1-Extensions": _STRING,
}
_FIXED = [parameter for parameter in PARAMETERS if "<" not in parameter.name]


def _content(name: str) -> Json:
    if "/" in name:
        return {"content": {name: {}}}
    return {
        "content": {"application/json": {"schema": _ref(name)}, **({"application/xml": {}} if name in _XML else {})}
    }


def _parameter(name: str, place: str, meaning: str = "", schema: Json = _STRING) -> Json:
    return {"name": name, "in": place, "required": place == "path", "description": meaning, "schema": schema}


def _operation(route: Route) -> Json:
    parameters = [_parameter(name, "path") for name in re.findall(r"{(\w+)}", route.path)]
    parameters += [_parameter(name, "query", meaning) for name, meaning in route.parameters.items() if "<" not in name]
    if route.reply == "Events":
        names = [*_HEADERS, *(parameter.name for parameter in _FIXED if route.takes_query)]
        parameters += [_ref(name, "parameters") for name in names]
    success = {"description": route.summary, **(_content(route.reply) if route.reply else {})}
    return {
        "summary": route.summary,
        "parameters": parameters,
        "security": [{scheme: [route.right.value]} for scheme in _SCHEMES] if route.right else [],
        **({"requestBody": {"required": True, **_content(route.body)}} if route.body else {}),
        "responses": {**dict.fromkeys(map(str, route.statuses), success), "default": _ref("Problem", "responses")},
    }


def openapi(routes: Iterable[Route]) -> Json:
    paths: Json = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route)
    parameters = {each.name: _parameter(each.name, "query", f"{each.help} ({each.type.value})") for each in _FIXED}
    parameters |= {name: _parameter(name, "header", schema=schema) for name, schema in _HEADERS.items()}
    failure = {
        "description": "An error",
        "content": {"application/problem+json": {"schema": _ref("Problem")}, "text/xml": {}},
    }
    families = ", ".join(f"`{each.name}`" for each in PARAMETERS if "<" in each.name)
    about = f"Join a list's values with `|`. Every path answers OPTIONS. A query also takes {families}."
    return {
        "openapi": "3.1.0",
        "info": {"title": "epcis-repo", "version": __version__, "description": about},
        "paths": paths,
        "components": {
            "schemas": _SCHEMAS,
            "parameters": parameters,
            "responses": {"Problem": failure},
            "securitySchemes": _SCHEMES,
        },
    }
