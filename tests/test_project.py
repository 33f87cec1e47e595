"""The docs are true, and the package works away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from epcis_repo.cli.generate_docs import generated
from simulations.harness import Running, clean_environment, server
from tests.operation.commands import Operator
from tests.sensors.asking import caught_up
from tests.support.api import Api
from tests.support.documents import FULL, place, sightings
from tests.support.shared import ROOT
from tests.support.waiting import eventually


def test_the_generated_files_are_current():
    assert [name for name, text in generated().items() if (ROOT / name).read_text("utf-8") != text] == [], "make docs"


def test_every_link_in_the_docs_leads_to_a_file():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))]
    assert links and [link for link in links if not link.exists()] == []


def commands_in(page):
    """The lines of its shell blocks, but for those that start a server."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    return [line for block in blocks for line in block.splitlines() if line and not line.startswith(("#", "make "))]


@pytest.mark.slow
def test_the_commands_of_the_readme_the_tutorial_and_the_cold_chain_case_work(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    with Running("serve", "--demo", "--port", 0) as running:
        caught_up(Api(running))
        environment = clean_environment(
            EPCIS_URL=running.url, PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        )

        def outputs(page):
            script = (
                "\necho @@\n".join(commands_in(page))
                .replace("localhost:8080", running.url)
                .replace("curl ", "curl -sf ")
            )
            return subprocess.check_output(["bash", "-ec", script], env=environment, text=True).split("@@\n")

        receipt, *replies = map(json.loads, outputs("README.md"))
        sensors, tutorial = outputs("docs/sensors.md"), outputs("docs/tutorial.md")
    assert receipt["stored"] == 3 and not (tmp_path / "epcis-data").exists()
    assert [len(reply["epcisBody"]["queryResults"]["resultsBody"]["eventList"]) for reply in replies] == [2, 2, 1]
    expected = [
        *("iot#temperature", r" 4\d\.\d", "0:10:00", "0:10:00", "LineString"),
        *("accepted, 3 events", "stored", "had 3 already", "2 events", "packing", "giai:9520031.1", r"010001\.1\n"),
        *(
            "020001.L1",
            r"9520020\.010001\.1 +present",
            "shipped",
            "shipping",
            "12,003",
            "12,003",
            "0 faults",
            "^$",
            "Quantity",
        ),
    ]
    for pattern, output in zip(expected, sensors + tutorial, strict=True):
        assert re.search(pattern, output), (pattern, output)


@pytest.mark.parametrize("compiler", [pytest.param("cc", marks=pytest.mark.slow), "no-such-compiler"])
def test_the_wheel_holds_all_that_it_needs_and_works_with_no_compiler(tmp_path, compiler):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, env=clean_environment(CC=compiler))
    zipfile.ZipFile(wheel := next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    script = (
        "import sys; from epcis_repo.formats.xml.schemas import SCHEMA_DIR; from epcis_repo.model import fast_paths; "
        "from epcis_repo.services.capture.parsing import *; "
        "print(SCHEMA_DIR, read_upload(sys.stdin.buffer.read(), Options()).capture.event_count, not fast_paths.missing)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=clean_environment(), input=FULL)
    is_compiled = bool(shutil.which(compiler))
    assert output.decode().split() == [str(tmp_path / "epcis_repo/schemas"), "6", str(is_compiled)]
    assert wheel.name.endswith("-py3-none-any.whl") != is_compiled
    assert (tmp_path / "epcis_repo/web/static/index.html").exists()


@pytest.mark.slow
def test_the_feature_in_the_notes_for_contributors_needs_only_its_folder_and_two_lines(tmp_path, mongod_uri):
    for folder in ("epcis_repo", "schemas"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (feature := tmp_path / "epcis_repo/heartbeats").mkdir()
    (feature / "__init__.py").touch()
    (feature / "store.py").write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.S)[1]
    )
    listed = tmp_path / "epcis_repo/server/features.py"
    added = "from epcis_repo.heartbeats import store as heartbeats\n"
    added += "FEATURES = [Feature(heartbeats.ROUTES, heartbeats.jobs),"
    listed.write_text(listed.read_text().replace("FEATURES = [", added))
    source, target = Operator(mongod_uri, "beating"), Operator(mongod_uri, "beating2")
    with server(mongod_uri, "beating") as running:
        Api(running).capture(sightings([1]))
        source.json("export", tmp_path / "0")
        Api(running).capture(sightings([13]))
    flags = {"command": [sys.executable, "-P", "-m", "epcis_repo"], "environment": {"PYTHONPATH": str(tmp_path)}}
    source.json("export", tmp_path / "1", "--since", tmp_path / "0")
    for file, second in (("0", "01"), ("1", "13")):
        target.json("restore", tmp_path / file)
        with Running("serve", "--port", 0, *target.flags, **flags) as running:
            expected = {place(1): f"2024-01-01T00:00:{second}Z"}
            eventually(
                lambda running=running, expected=expected: Api(running).call("GET", "/heartbeats").json() == expected
            )
