"""The OpenAPI file says what the server really takes and gives."""

import json
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import jsonschema_rs
import pytest

from epcis_repo.formats.problems import Problem
from epcis_repo.server.app import ROUTES
from epcis_repo.server.demo import EXPOSED_PART
from epcis_repo.web.openapi.document import EXAMPLES, openapi, operation_id, schema_of_parameter, schemas_of
from epcis_repo.web.openapi.schemas import STANDARD
from simulations.harness import server
from tests.sensors.asking import caught_up
from tests.support.api import Api
from tests.support.documents import json_document, observation
from tests.support.receiver import Receiver
from tests.web.tour import FILES, ITEM, Tour

BY_ID = {operation_id(route): route for route in ROUTES}


def closed(schema):
    """So that a field which the file does not mention is a fault too."""
    for inner in (*schema.get("properties", {}).values(), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            closed(inner)
    if "properties" in schema:
        schema.setdefault("additionalProperties", False)
    return schema


SCHEMAS = schemas_of(ROUTES)
STRICT = STANDARD | {name: closed(deepcopy(schema)) for name, schema in SCHEMAS.own.items()}


def faults(name, value):
    if not name or "/" in str(name):
        return []
    schema = SCHEMAS.of(name) | {"components": {"schemas": STRICT}}
    return [
        f"{each.instance_path}: {each.message}"
        for each in jsonschema_rs.iter_errors(schema, value, validate_formats=True)
    ]


def faults_of(made):
    found = {
        name: faults(BY_ID[name].body, each.get("body")) + faults(BY_ID[name].reply, each.get("reply"))
        for name, each in made.items()
    }
    return {name: some for name, some in found.items() if some}


def test_every_operation_has_a_name_and_a_valid_example():
    examples = json.loads(EXAMPLES.read_bytes())
    assert len(BY_ID) == len(ROUTES) and examples.keys() == BY_ID.keys(), "run `make api-examples`"
    assert faults_of(examples) == {} and not STANDARD.keys() & SCHEMAS.own.keys()
    for path, item in openapi(ROUTES)["paths"].items():
        for operation in item.values():
            assert all("example" in each for each in operation["parameters"] if each.get("required")), path
            shown = json.dumps([operation["parameters"], operation["responses"]])
            assert '"example"' in shown or operation["operationId"] in ("postSensorsRebuild", "postDiscoveryRecords")


def test_a_reply_with_a_field_too_many_or_too_few_is_a_fault():
    names, stock = BY_ID["getNames"].reply, SCHEMAS.own["StockRow"]
    assert not faults(names, {"names": {}}) and faults(names, {}) and faults(names, {"names": {}, "more": 1})
    assert "recalled" in stock["required"] and {"type": "number"} in stock["properties"]["quantity"]["anyOf"]


def test_the_real_reply_to_every_operation_is_as_the_file_says(mongo_uri, database):
    with server(mongo_uri, database.name, "--discovery") as running, Receiver() as receiver:
        made = Tour(api := Api(running)).run(receiver.url)
        assert not faults(Problem, api.post("<a>").json())
        faulty = json_document(observation(1, epcList=[]), observation(2, action="MOVE"))
        receipt = api.capture(faulty, headers={"GS1-Capture-Error-Behaviour": "proceed"})
        assert receipt["warnings"] and receipt["errors"] and not faults(BY_ID["postCapture"].reply, receipt)
        for name, path in (("getCapture", "/capture"), ("getStatus", "/status")):
            assert not faults(BY_ID[name].reply, api.call("GET", path).json())
        for route in ROUTES:
            for name in route.parameters:
                for choice in schema_of_parameter(name).get("enum", ()):
                    given = made[operation_id(route)]["parameters"] | {name: choice}
                    if "{" not in route.path:
                        body = made[operation_id(route)]["body"]
                        assert api.call(route.method, route.path, params=given, json=body).ok, (route.path, choice)
    assert made.keys() == BY_ID.keys() and faults_of(made) == {}


@pytest.mark.slow
def test_so_are_the_replies_about_the_demo(mongod_uri):
    road = {"type": "https://example.com/iot#temperature", "epc": EXPOSED_PART}
    with server(mongod_uri, "described", "--demo") as running:
        caught_up(api := Api(running))
        tour = Tour(api)
        for name in ("Trace", "Lineage", "Dwell", "Path"):
            tour(f"getEpc{name}", epc=EXPOSED_PART)
        tour("getEpcRecall", epc="urn:epc:class:lgtin:9520021.020001.L1")
        tour("getSensorsExcursions", **road, max=30)
        for name in ("SensorsRollups", "SensorsReadings"):
            tour(f"get{name}", **road, containers=True)
        for name in ("Dwell", "Shipped", "Stats", "Status", "SensorsSeries", "MasterData", "Events"):
            tour(f"get{name}")
    assert faults_of(tour.made) == {}


PROGRAM = """
import json, re, sys
from generated import Client
from generated.api.capture import post_capture
from generated.api.events import get_events
from generated.api.tracing import get_epc_recall, get_epc_trace
from generated.models import EPCISDocument

url, path, item = sys.argv[1:]
client = Client(url, raise_on_unexpected_status=True)
print(post_capture.sync(client=client, body=EPCISDocument.from_dict(json.load(open(path)))).stored)
paging = {}
while True:
    page = get_events.sync_detailed(client=client, per_page=2, ge_event_time="2024-01-01T00:00:00Z", **paging)
    print(*(event.biz_step for event in page.parsed.epcis_body.query_results.results_body.event_list))
    if "link" not in page.headers:
        break
    paging = {"next_page_token": re.search(r"nextPageToken=([\\w-]+)", page.headers["link"])[1]}
print(*(step.event.event_time.day for step in get_epc_trace.sync(item, client=client).steps))
print(get_epc_recall.sync(item, client=client).objects[0].biz_location)
"""


@pytest.mark.slow
def test_a_generated_client_captures_pages_and_traces(api, tmp_path):
    api.capture((FILES / "shipment.xml").read_bytes())
    (tmp_path / "config.json").write_text('{"post_hooks": []}')
    generator = [
        Path(sys.executable).with_name("openapi-python-client"),
        "generate",
        "--url",
        f"{api.url}/openapi.json",
    ]
    options = ["--meta", "none", "--config", "config.json", "--output-path", "generated"]
    subprocess.run([*generator, *options], cwd=tmp_path, check=True)
    modules = {path.stem.replace("_", "") for path in tmp_path.glob("generated/api/*/[a-z]*.py")}
    assert {name.lower() for name in BY_ID if "Soap" not in name} <= modules
    command = [sys.executable, "-c", PROGRAM, api.url, FILES / "receiving.jsonld", ITEM]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).splitlines() == [
        "2",
        "commissioning packing",
        "shipping receiving",
        "unpacking",
        "2 2 2 3 3",
        "urn:epc:id:sgln:9520002.00001.0",
    ]
