"""The docs are true: their links lead somewhere, and their requests get the replies that they show."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from epcis_repo.cli.generate_docs import generated
from simulations.harness import Running, clean_environment, free_port, server
from tests.sensors.asking import caught_up
from tests.support.api import Api
from tests.support.receiver import Receiver
from tests.support.shared import ROOT
from tests.support.waiting import eventually

DIFFER_EACH_TIME = {"captureID", "subscriptionID", "recordTime", "at", "through", "href", "uri"}


def test_the_generated_files_are_current():
    assert [name for name, text in generated().items() if (ROOT / name).read_text("utf-8") != text] == [], "make docs"


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_every_link_leads_to_a_file_and_a_heading():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8"))]
    assert links and [(page.name, link) for page, link in links if not leads_somewhere(page, link)] == []


def blocks_in(page):
    """Each shell block, with the JSON that follows it, if any."""
    return re.findall(r"```sh\n(.*?)```(?:\n\n```json\n(.*?)```)?", (ROOT / page).read_text("utf-8"), re.DOTALL)


def lines_in(page):
    return [line for block, _ in blocks_in(page) for line in block.splitlines() if line and not line.startswith("#")]


def run(script, url=""):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    script = script.replace("localhost:8080", url).replace("curl ", "curl -sS ")
    return subprocess.check_output(["bash", "-ec", script], env=clean_environment(EPCIS_URL=url, PATH=path), text=True)


def as_shown(real, shown):
    """The part of a real reply that a page shows."""
    if isinstance(real, dict) and isinstance(shown, dict):
        return {
            key: shown[key] if key in DIFFER_EACH_TIME else as_shown(real[key], shown[key])
            for key in shown.keys() & real.keys()
        }
    if isinstance(real, list) and isinstance(shown, list) and len(real) == len(shown):
        return list(map(as_shown, real, shown))
    return real


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("examples", "docs/images", "docs/devices"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", ["capture", "queries", "subscriptions", "tracing", "recalls", "sensors", "sources", "alerts"]
)
@pytest.mark.slow
def test_each_request_gets_the_reply_that_is_shown(checkout, mongod_uri, page):
    examples = [(script, reply) for script, reply in blocks_in(f"docs/{page}.md") if reply]
    assert examples
    with server(mongod_uri, f"docs_{page}") as running, Receiver() as receiver:
        if page not in ("capture", "subscriptions", "sources", "alerts"):
            run("epcis-repo capture examples/", running.url)
            caught_up(Api(running))
        for example in examples:
            script, reply = (each.replace("http://127.0.0.1:9000/", receiver.url) for each in example)
            assert as_shown(json.loads(run(script, running.url)), json.loads(reply)) == json.loads(reply), script


@pytest.mark.slow
def test_the_discovery_walk_through_works_from_empty_repositories(checkout):
    ports = {port: str(free_port()) for port in ("9000", "9001", "9002")}

    def local(text):
        return re.sub(r"\b900[012]\b", lambda match: ports[match[0]], text)

    *setting_up, asking, tracing = map(local, lines_in("docs/discovery.md"))
    [shown] = [json.loads(local(reply)) for _, reply in blocks_in("docs/discovery.md") if reply]
    with ExitStack() as stack:
        for line in setting_up:
            if line.startswith("epcis-repo serve"):
                stack.enter_context(Running(*shlex.split(line)[1:]))
            else:
                run(line)
        eventually(lambda: as_shown(json.loads(run(asking)), shown) == shown)
        steps = re.findall("commissioning|unpacking|packing|shipping|receiving", run(tracing))
    assert steps == ["commissioning", "packing", "shipping", "receiving", "unpacking"]


@pytest.mark.slow
def test_the_commands_of_the_readme_and_the_tutorial_work(checkout):
    def outputs(page):
        lines = [line.replace("curl ", "curl -f ") for line in lines_in(page) if not line.startswith("make ")]
        script = "\necho @@\n".join(lines).replace("http://127.0.0.1:9000/", receiver.url)
        return run(script, running.url).split("@@\n")

    with Running("serve", "--demo", "--port", 0) as running, Receiver() as receiver:
        caught_up(Api(running))
        receipt, *replies = map(json.loads, outputs("README.md"))
        tutorial = outputs("docs/tutorial.md")
        alarm, all_clear = receiver.first().events
    assert (alarm["alert:state"], all_clear["alert:state"]) == ("alarm", "all-clear")
    assert alarm["epcList"] == all_clear["epcList"] == [f"urn:epc:id:sgtin:9520001.011111.50{n}" for n in (1, 2, 3)]
    assert receipt["stored"] == 3 and not (checkout / "epcis-data").exists()
    assert [len(reply["epcisBody"]["queryResults"]["resultsBody"]["eventList"]) for reply in replies] == [2, 2, 1]
    expected = [
        *("accepted, 3 events", "stored", "had 3 already", "2 events", "packing"),
        *("Truck 31-1", r"010001\.1\n"),
        *(r" 4\d\.\d", "0:10:00", "0:10:00", "LineString"),
        *("020001.L1", r"9520020\.010001\.1 +present"),
        *("defined", "12 reads, 1 event stored", "receiving", "defined", "Temperature 12.8 CEL"),
        *("watching", "alarms", "subscriptionID", "10 events stored"),
        *("12,01[46]", "12,01[46]", "0 faults", "^$", "Quantity"),
    ]
    for pattern, output in zip(expected, tutorial, strict=True):
        assert re.search(pattern, output), (pattern, output)
