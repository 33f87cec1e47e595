"""The commands that work on the database find the right one, and make none by accident."""

from pathlib import Path

import pytest

from simulations.harness import Running
from tests.support.api import Api
from tests.support.clusters import on, up
from tests.support.documents import sightings


@pytest.mark.slow
def test_beside_a_running_demo_no_second_repository_is_begun(run):
    with Running("serve", "--port", 0, "--data-dir", "epcis-demo") as running:
        for command in (["keys", "create", "a"], ["restore", __file__], ["check"]):
            result = run(*command)
            assert result.exit_code == 1 and "--data-dir epcis-demo" in result.output
        assert not Path("epcis-data").exists()
        key = run("keys", "create", "a", "--data-dir", "epcis-demo").stdout.strip()
        assert (Api(running).get().status_code, Api(running, key=key).get().status_code) == (401, 200)
        assert run("keys", "create", "b", "--data-dir", "epcis-data").exit_code == 0
        assert "For the one in epcis-demo, give" in run("keys", "list").stderr


@pytest.mark.slow
def test_keys_can_be_set_up_before_a_first_start(run):
    result = run("keys", "create", "a")
    assert "so this begins one" in result.stderr
    with Running("serve", "--port", 0) as running:
        assert Api(running).get().status_code == 401 and Api(running, key=result.stdout.strip()).events() == []


@pytest.mark.parametrize(
    "command",
    [["keys", "create", "a", "--tenant", "Not valid"], ["restore", "missing"], ["restore", __file__], ["check"]],
)
@pytest.mark.slow
def test_a_refused_command_leaves_no_directory(run, command):
    assert run(*command).exit_code == 1 and list(Path().iterdir()) == []


@pytest.mark.slow
def test_a_test_clusters_directory_serves_running_or_stopped(tmp_path):
    directory = tmp_path / "cluster"
    with up(directory, "--shards", 1), Running("serve", "--port", 0, "--data-dir", directory) as running:
        key = on(directory, "keys", "create", "a", "--right", "admin", "--json")["key"]
        assert Api(running, key=key).capture(sightings(range(5)))["stored"] == 5
        assert on(directory, "export", tmp_path / "backup", "--json")["events"] == 5
    assert on(directory, "check", "--json")["default"]["events"] == 5
    assert not (directory / "db").exists()
    assert "is not running" in on(directory, "cluster", "status", status=1)


def test_another_programs_db_folder_is_left_alone(run):
    Path("db").mkdir()
    assert "no repository" in run("check", "--data-dir", ".").output and list(Path().rglob("*")) == [Path("db")]
