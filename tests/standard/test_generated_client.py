"""A client that OpenAPI Generator makes from GS1's own file, unchanged, calls every operation of that file."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import jsonschema_rs
import pytest

from tests.support.documents import FULL_JSON, epc, json_document, observation, place
from tests.support.receiver import Receiver
from tests.support.shared import GS1, needs_shared

CLIENTS = Path(__file__).parents[1] / "clients"
pytestmark = [
    needs_shared,
    pytest.mark.slow,
    pytest.mark.skipif(
        not (CLIENTS / "node_modules/esbuild").is_dir(), reason="esbuild is absent; .ci/run installs it"
    ),
    pytest.mark.skipif(not shutil.which("java"), reason="The generator needs Java; .ci/run installs it"),
]

EVENT_ID = "ni:///sha-256;0123?ver=CBV2.0"
EVENT = observation(
    1,
    eventID=EVENT_ID,
    bizStep="shipping",
    disposition="in_transit",
    readPoint={"id": place(1)},
    bizLocation={"id": place(2)},
)
IN_PATHS = {
    "eventID": EVENT_ID,
    "epc": epc(1),
    "bizStep": "urn:epcglobal:cbv:bizstep:shipping",
    "disposition": "in_transit",
    "readPoint": place(1),
    "bizLocation": place(2),
    "queryName": "my query",
    "token": "any",
}
IN_HEADERS = {
    "gS1Extensions": {"example": "https://ns.example.com/epcis/"},
    **dict.fromkeys(
        ("gS1EPCISMin", "gS1EPCISMax", "gS1EPCISVersion", "gS1CBVMin", "gS1CBVMax", "gS1CBVVersion"), "2.0.0"
    ),
    "gS1EPCFormat": "Always_GS1_Digital_Link",
    "gS1CBVXMLFormat": "Always_Web_URI",
    "gS1CaptureErrorBehaviour": "rollback",
}
OPTIONAL_HEADERS = {"Link", "GS1-Next-Page-Token-Expires"}


@cache
def gs1_file():
    """For judging replies. It lacks the schedule's patterns, which only Ruby can read."""
    whole = json.loads(
        (GS1 / "2.0/openapi.json").read_text("utf-8"),
        object_hook=lambda fields: {name: each for name, each in fields.items() if not str(each).startswith("(\\g<")},
    )
    errors = whole["components"]["schemas"]["CaptureJob"]["allOf"][1]
    errors["anyOf"] = errors.pop("oneOf")  # every job fits both, even the file's own example
    return whole


def resolved(node):
    while "$ref" in node:
        _, _, kind, name = node["$ref"].split("/")
        node = gs1_file()["components"][kind][name]
    return node


def operations():
    """By the names that the generator gives them."""
    found = {}
    for path, item in gs1_file()["paths"].items():
        first, *others = re.findall(r"\w+", path) or ["root"]
        for method in item.keys() - {"parameters"}:
            name = first + "".join(word[0].upper() + word[1:] for word in (*others, method))
            found[item[method].get("operationId", name)] = item[method]
    return found


def faults_in(operation, reply):
    promised = resolved(operation["responses"][str(reply["status"])])
    headers = promised.get("headers", {}).keys() - OPTIONAL_HEADERS
    faults = [f"no {name}" for name in headers if name.lower() not in reply["headers"]]
    if content := promised.get("content"):
        schema = content[reply["headers"]["content-type"].partition(";")[0]]["schema"]
        validator = jsonschema_rs.Draft7Validator(schema | {"components": gs1_file()["components"]})
        faults += [each.message[-200:] for each in validator.iter_errors(reply["data"])]
    return faults


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    generator = [Path(sys.executable).with_name("openapi-generator-cli"), "generate", "-i", GS1 / "2.0/openapi.json"]
    options = ["-g", "typescript-axios", "--additional-properties=useSingleRequestParameter=true"]
    options += ["--openapi-normalizer", "KEEP_ONLY_FIRST_TAG_IN_OPERATION=true"]  # or it declares some names twice
    subprocess.run([*generator, *options, "-o", folder], check=True, capture_output=True)
    (folder / "node_modules").symlink_to(CLIENTS / "node_modules")
    esbuild = ["node_modules/.bin/esbuild", "index.ts", "--bundle", "--platform=node", "--outfile=client.js"]
    subprocess.run(esbuild, cwd=folder, check=True, capture_output=True)
    return folder / "client.js"


@contextmanager
def client_of(api, bundle):
    command = ["node", CLIENTS / "generated.js", bundle, api.url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as node:

        def call(name, **parameters):
            print(json.dumps([name, parameters]), file=node.stdin, flush=True)
            return json.loads(node.stdout.readline())

        yield call


def events_in(reply):
    assert reply["status"] == 200, reply["data"]
    return reply["data"]["epcisBody"]["queryResults"]["resultsBody"]["eventList"]


@pytest.mark.parametrize("headers", [{}, IN_HEADERS], ids=["no headers", "all headers"])
def test_every_operation_gives_what_the_file_promises(api, bundle, headers):
    replies, given = {}, IN_PATHS | headers
    with client_of(api, bundle) as call, Receiver() as receiver:

        def use(name, **more):
            if name.startswith("eventTypes"):  # elsewhere it is a list, and no part of the path
                more["eventType"] = "ObjectEvent"
            replies[name] = reply = call(name, **given, **more)
            assert reply["status"] < 300, (name, reply["data"])
            return reply

        given["captureID"] = use("capturePost", capturePostRequest=json.loads(FULL_JSON))["data"]["captureID"]
        use("eventsPost", ePCISEvent={"@context": json.loads(json_document())["@context"], **EVENT})
        use("queriesPost", queryDefinition={"name": given["queryName"], "query": {"EQ_bizStep": ["shipping"]}})
        subscription = {"dest": receiver.url, "secret": "s", "schedule": {"second": "0/30"}, "reportIfEmpty": False}
        made = use("queriesQueryNameSubscriptionsPost", queriesQueryNameSubscriptionsPostRequest=subscription)
        given["subscriptionID"] = made["data"]["subscriptionID"]
        last = ["unsubscribe", "queriesQueryNameDelete"]
        for name in [*sorted(operations().keys() - replies.keys() - set(last)), *last]:
            use(name)
    faults = {name: faults_in(operation, replies[name]) for name, operation in operations().items()}
    # The file's schema of this one reply is at odds with its example, and docs/conformance.md says which we follow.
    [difference] = faults.pop("queriesQueryNameGet")
    assert 'is not of type "array"' in difference
    assert len(faults) == 62 and {name: each for name, each in faults.items() if each} == {}


def test_its_lists_pages_and_flags_mean_what_they_say(api, bundle):
    steps = ["shipping", "receiving", "packing"]
    api.capture(json_document(*(observation(n, bizStep=step) for n, step in enumerate(steps))))
    api.call("POST", "/queries", json={"name": "all", "query": {}})
    with client_of(api, bundle) as call:
        query = {"eQBizStep": steps[:2], "perPage": 1, "eXISTSErrorDeclaration": False}
        first = call("eventsGet", **query)
        second = call("eventsGet", **query, nextPageToken=re.search(r"Token=([\w-]+)", first["headers"]["link"])[1])
        assert [each["bizStep"] for each in events_in(first) + events_in(second)] == steps[:2]
        assert "link" not in second["headers"]
        for stream in (True, False):
            assert (
                len(events_in(call("queriesQueryNameEventsGet", queryName="all", stream=stream, reportIfEmpty=False)))
                == 3
            )


def test_each_of_the_files_example_values_is_taken(api):
    for parameter in map(resolved, gs1_file()["paths"]["/events"]["get"]["parameters"]):
        example = parameter.get("example", resolved(parameter["schema"]).get("example"))
        if parameter["in"] == "query" and parameter["name"] != "nextPageToken" and example is not None:
            reply = api.get(**{"orderBy": "eventTime", parameter["name"]: example})
            assert reply.ok, reply.text


@pytest.mark.parametrize(
    ("name", "parameters", "status"),
    [
        ("capturePost", {"capturePostRequest": {"type": "EPCISDocument"}}, 400),
        ("eventsPost", {"ePCISEvent": {"type": "ObjectEvent"}}, 400),
        ("epcsEpcEventsGet", {"epc": "a:b", "gEEventTime": "soon"}, 400),
        ("eventsGet", {"gS1EPCISMin": "3.0"}, 406),
        ("eventsGet", {"mATCHEpc": list(map(epc, range(2000)))}, 414),
        ("queriesPost", {"queryDefinition": {"name": "SimpleEventQuery", "query": {}}}, 409),
        *(
            (name, IN_PATHS | {"captureID": "1", "subscriptionID": "1"}, 404)
            for name in (
                "captureCaptureIDGet",
                "eventsEventIDGet",
                "queriesQueryNameEventsGet",
                "unsubscribe",
            )
        ),
    ],
)
def test_a_refusal_is_as_the_file_promises(api, bundle, name, parameters, status):
    with client_of(api, bundle) as call:
        reply = call(name, **parameters)
    slips_in_the_file = {409: ["409 is not one of 406"]}
    assert reply["status"] == status and faults_in(operations()[name], reply) == slips_in_the_file.get(status, [])
