"""The package works away from the checkout, and can be added to as the notes for contributors say."""

import re
import shutil
import subprocess
import sys
import zipfile
from collections import defaultdict
from pathlib import Path

import pytest

import page_libraries
from simulations.harness import Running, clean_environment, server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import FULL, place, sightings
from tests.support.shared import ROOT
from tests.support.waiting import eventually


@pytest.mark.slow
def test_the_wheel_is_pure_python_and_holds_all_that_it_needs(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, env=clean_environment())
    zipfile.ZipFile(wheel := next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    script = (
        "import sys; from epcis_repo.formats.xml.schemas import SCHEMA_DIR; "
        "from epcis_repo.services.capture.parsing import *; "
        "print(SCHEMA_DIR, read_upload(sys.stdin.buffer.read(), Options()).capture.event_count)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=clean_environment(), input=FULL)
    assert output.decode().split() == [str(tmp_path / "epcis_repo/schemas"), "6"]
    assert wheel.name.endswith("-py3-none-any.whl")
    assert (tmp_path / "epcis_repo/web/static/index.html").exists()
    assert "Chart.js v4" in (tmp_path / "epcis_repo/web/libraries/chart.js").read_text()


def test_a_library_with_another_digest_is_refused(tmp_path):
    (archive := tmp_path / "library.tgz").write_bytes(b"another")
    with pytest.raises(ValueError, match="does not have the digest"):
        page_libraries.unpack(page_libraries.LIBRARIES[0], archive, tmp_path)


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


def test_no_two_test_files_name_the_same_database_on_the_shared_mongod():
    """Such tests would pass or fail by which of them a process happens to run."""
    naming = re.compile(r'mongod_uri, (?:"--database", |Settings\(database=)?"(\w+)"')
    files = defaultdict(set)
    for path in Path(__file__).parent.rglob("*.py"):
        for name in naming.findall(path.read_text()):
            files[name].add(path.name)
    assert len(files) > 50
    assert {name: each for name, each in files.items() if len(each) > 1} == {}
