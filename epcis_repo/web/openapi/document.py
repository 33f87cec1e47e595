"""The OpenAPI file, made from the table of routes."""

import json
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files

from epcis_repo import __version__
from epcis_repo.formats.capture_jobs import JobReply
from epcis_repo.formats.problems import Problem
from epcis_repo.model.identifiers.output_format import EpcFormat, TermFormat
from epcis_repo.model.query.parameters import PARAMETERS
from epcis_repo.web.openapi.schemas import STANDARD, Json, Schemas, ref
from epcis_repo.web.routing import Route

EXAMPLES = files("epcis_repo.web.openapi") / "examples.json"  # `make api-examples` records them
_STRING = {"type": "string"}
_SCHEMES = {scheme: {"type": "http", "scheme": scheme} for scheme in ("bearer", "basic")}
_XML = {"Events", "Document", JobReply}
_HEADERS: Json = {
    "GS1-EPC-Format": [each.value for each in EpcFormat],
    "GS1-CBV-XML-Format": [each.value for each in TermFormat],
    "GS1-EPCIS-Max": ["1.2", "2.0.0"],
    "GS1-Extensions": [],
}
_FIXED = [parameter for parameter in PARAMETERS if "<" not in parameter.name]
_OF_QUERIES = (
    "Join a list's values with `|`. Each query for events also takes these families of parameters: "
    + ", ".join(f"`{each.name}`" for each in PARAMETERS if "<" in each.name)
)
_WITHOUT_EVENT_QUERY = ("/masterData", "/query", "/epcis-repository/query")
# A route's own parameters are text, but for these.
_TYPES = {
    **dict.fromkeys(("perPage", "limit", "maxAge", "maxElementCount"), "integer"),
    **dict.fromkeys(("min", "max", "latitude", "longitude", "radius"), "number"),
    **dict.fromkeys(("repair", "dryRun", "containers", "trim", "stream", "reportIfEmpty"), "boolean"),
    **dict.fromkeys(("includeAttributes", "includeChildren"), "boolean"),
}
_CHOICES = {
    "format": ["json", "csv"],
    "by": ["bizLocation", "readPoint"],
    "period": ["hour", "day", "month", "year"],
    "resolution": ["second", "minute", "hour", "day", "month"],
}
_REPEATED = ("id", "interest")
_OF_A_PAGE = {
    "Link": {"description": 'The next page, as <URL>; rel="next". The last page has none.', "schema": _STRING}
}
_OF_EVENTS = {
    "EPCIS-Watermark": {"description": "No event will appear with an earlier recordTime.", "schema": _STRING},
    "EPCIS-Scan": {"description": "The parameters that no index served, if any.", "schema": _STRING},
}


def operation_id(route: Route) -> str:
    """As in getEpcs, getEpc, getEpcTrace and getCaptureById."""
    path = re.sub(r"ies/{\w+}", "y", route.path)
    path = re.sub(r"s/{\w+}", "", path)
    path = re.sub(r"{\w+}$", "byId", path)
    path = re.sub(r"{\w+}", "", path).replace("epcis-repository", "fosstrak")
    words = [*(["soap"] if route.group == "SOAP" else []), *(re.findall(r"\w+", path) or ["root"])]
    return route.method.lower() + "".join(word[0].upper() + word[1:] for word in words)


def schema_of_parameter(name: str) -> Json:
    if name in _REPEATED:
        return {"type": "array", "items": _STRING}
    return _one_of(_CHOICES[name]) if name in _CHOICES else {"type": _TYPES.get(name, "string")}


def _one_of(choices: Iterable[str]) -> Json:
    return _STRING | ({"enum": list(choices)} if choices else {})


def _content(name: object, schemas: Schemas, example: object, has_csv: bool = False) -> Json:
    shown = {} if example is None else {"example": example}
    if name == "*/*":
        return {"application/octet-stream": {"schema": _STRING | {"format": "binary"}, **shown}}
    if isinstance(name, str) and "/" in name:
        return {name: {"schema": _STRING, **shown}}
    others = [*(["application/xml"] if name in _XML else []), *(["text/csv"] if has_csv else [])]
    return {"application/json": {"schema": schemas.of(name), **shown}, **{each: {} for each in others}}


def _parameter(name: str, place: str, meaning: str, schema: Json, example: object = None) -> Json:
    described = {"name": name, "in": place, "required": place == "path", "description": meaning, "schema": schema}
    return described | ({} if example is None else {"example": example})


def _parameters(route: Route, given: Json) -> list[Json]:
    in_path = re.findall(r"{(\w+)}", route.path)
    parameters = [_parameter(name, "path", "", _STRING, given.get(name)) for name in in_path]
    for name, meaning in route.parameters.items():
        if "<" not in name:
            parameters.append(_parameter(name, "query", meaning, schema_of_parameter(name), given.get(name)))
    if route.takes_query and route.path not in _WITHOUT_EVENT_QUERY:
        own = (*in_path, *route.parameters)
        parameters += [ref(each.name, "parameters") for each in _FIXED if each.name not in own]
    if route.body == "Document":
        parameters.append(_parameter("GS1-Capture-Error-Behaviour", "header", "", _one_of(["rollback", "proceed"])))
    return parameters + [ref(name, "parameters") for name in _HEADERS if route.reply == "Events"]


def _operation(route: Route, schemas: Schemas, example: Json) -> Json:
    success: Json = {"description": route.summary}
    if route.reply:
        success["content"] = _content(route.reply, schemas, example.get("reply"), "format" in route.parameters)
    if "nextPageToken" in route.parameters:
        success["headers"] = _OF_A_PAGE | (_OF_EVENTS if route.reply == "Events" else {})
    bodiless = {304: "It has not changed", 416: "The file has no such range"}
    responses = {str(each): {"description": bodiless[each]} if each in bodiless else success for each in route.statuses}
    body = {}
    if route.body:
        body["requestBody"] = {"required": True, "content": _content(route.body, schemas, example.get("body"))}
    return {
        "operationId": operation_id(route),
        "tags": [route.group],
        "summary": route.summary,
        **({"description": _OF_QUERIES} if route.path == "/events" and route.takes_query else {}),
        "parameters": _parameters(route, example.get("parameters", {})),
        "security": [{scheme: [route.right.value]} for scheme in _SCHEMES] if route.right else [],
        **body,
        "responses": responses | {"default": ref("Problem", "responses")},
    }


def schemas_of(routes: Sequence[Route]) -> Schemas:
    return Schemas([route.body for route in routes], [Problem, *(route.reply for route in routes)])


def openapi(routes: Sequence[Route]) -> Json:
    paths: Json = {}
    schemas = schemas_of(routes)
    examples = json.loads(EXAMPLES.read_bytes())
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(
            route, schemas, examples.get(operation_id(route), {})
        )
    parameters = {
        each.name: _parameter(each.name, "query", f"{each.help} ({each.type.value})", _STRING) for each in _FIXED
    }
    parameters |= {name: _parameter(name, "header", "", _one_of(choices)) for name, choices in _HEADERS.items()}
    failure = {
        "description": "An error",
        "content": {"application/problem+json": {"schema": ref("Problem")}, "text/xml": {}},
    }
    about = "Capture EPCIS events, query them, and trace objects and lots. Every path also answers OPTIONS."
    groups = dict.fromkeys(each["tags"][0] for item in paths.values() for each in item.values())
    return {
        "openapi": "3.1.0",
        "info": {"title": "epcis-repo", "version": __version__, "description": about},
        "tags": [{"name": name} for name in sorted(groups, key=lambda name: name == Route.group)],
        "paths": paths,
        "components": {
            "schemas": STANDARD | schemas.own,
            "parameters": parameters,
            "responses": {"Problem": failure},
            "securitySchemes": _SCHEMES,
        },
    }
