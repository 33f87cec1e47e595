"""The docs are true, and the package works away from the checkout."""

import json
import re
import subprocess
import sys
import zipfile

from epcis_repo.cli.reference import generated
from simulations.harness import clean_environment
from tests.support.shared import ROOT


def test_the_generated_files_are_current():
    assert [name for name, text in generated().items() if (ROOT / name).read_text("utf-8") != text] == [], "make docs"


def test_every_link_in_the_docs_leads_to_a_file():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))]
    assert links and [link for link in links if not link.exists()] == []


def test_the_readmes_requests_work(api):
    lines = re.findall(r"^curl .*", (ROOT / "README.md").read_text(encoding="utf-8"), re.MULTILINE)
    receipt, *replies = (
        json.loads(subprocess.check_output(line.replace("localhost:8080", api.url) + " -s", shell=True, cwd=ROOT))
        for line in lines
    )
    assert receipt["stored"] == 3
    assert [len(reply["epcisBody"]["queryResults"]["resultsBody"]["eventList"]) for reply in replies] == [2, 2, 1]


def test_the_wheel_holds_all_that_it_needs(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    script = "from epcis_repo.formats.xml import schemas as s; s.capture_schema('2.0'); print(s.SCHEMA_DIR)"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=clean_environment(), text=True)
    assert output.strip() == str(tmp_path / "epcis_repo/schemas")


def test_the_benchmark_runs():
    output = subprocess.check_output(
        [sys.executable, "-m", "simulations.bench", "--events=20000", "--growth=2"], cwd=ROOT, text=True
    )
    assert all(row in output for row in ("XML capture", "Q3 during capture", "A recall of 200 items", "A document of"))
