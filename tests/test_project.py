"""The docs are true, and the package works away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from epcis_repo.cli.generate_docs import generated
from simulations.harness import Running, clean_environment
from tests.sensors.asking import caught_up
from tests.support.api import Api
from tests.support.shared import ROOT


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


def test_the_wheel_holds_all_that_it_needs(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    script = "from epcis_repo.formats.xml import schemas as s; s.capture_schema('2.0'); print(s.SCHEMA_DIR)"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=clean_environment(), text=True)
    assert output.strip() == str(tmp_path / "epcis_repo/schemas")
    assert (tmp_path / "epcis_repo/web/static/index.html").exists()


def test_the_benchmark_runs():
    output = subprocess.check_output(
        [sys.executable, "-m", "simulations.bench", "--events=20000", "--growth=2"], cwd=ROOT, text=True
    )
    assert all(row in output for row in ("XML capture", "Q3 during capture", "A recall of 200 items", "A document of"))
