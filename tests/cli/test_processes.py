"""`serve --processes`: several serving processes on one port."""

import asyncio
import errno
import re
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from epcis_repo import cores, settings
from epcis_repo.cli.serving_processes import _Server
from epcis_repo.processes import Child
from epcis_repo.settings import Settings
from epcis_repo.web.shared_metrics import FOLDER_VARIABLE
from simulations.harness import COMMAND, Running, clean_environment, server
from tests.support.api import Api
from tests.support.documents import sightings
from tests.support.waiting import eventually


def samples_of(api, name):
    families = text_string_to_metric_families(api.call("GET", "/metrics").text)
    return [sample for family in families for sample in family.samples if sample.name == name]


def pids_of(api):
    return {int(sample.labels["pid"]) for sample in samples_of(api, "epcis_process_up")}


def are_gone(processes):
    return not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in processes)


@pytest.mark.parametrize(("count", "expected"), [(1, (1, 2)), (7, (1, 7)), (8, (2, 4)), (128, (8, 8))])
def test_the_default_suits_the_machine(monkeypatch, count, expected):
    monkeypatch.setattr(settings, "usable_cores", lambda: count)
    assert (Settings().process_count, Settings().worker_count) == expected


@pytest.mark.parametrize(("quota", "expected"), [("max 100000", 64), ("150000 100000", 2)])
def test_a_containers_share_of_the_cores_counts(monkeypatch, tmp_path, quota, expected):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(cores, "_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.usable_cores() == expected


@pytest.mark.slow
def test_each_process_serves_and_the_metrics_are_of_all_even_after_a_death(mongod_uri):
    with server(mongod_uri, "processes", "--processes", 2, "--workers", 1) as running:
        api = Api(running)
        first, second = map(psutil.Process, pids_of(api))
        for number, frozen in enumerate([first, second]):
            frozen.suspend()
            api.capture(sightings([number]))
            assert api.serials() == list(range(number + 1))
            frozen.resume()
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(lambda number: api.capture(sightings([number])), range(2, 50)))
        first.kill()
        eventually(lambda: len(pids_of(api) - {first.pid}) == 2, 60, 0.2)
        assert first.pid not in pids_of(api)
        assert sum(each.value for each in samples_of(api, "epcis_captured_events_total")) == 50
        assert [each.value for each in samples_of(api, "epcis_requests_in_hand")] == [1]
        [memory] = samples_of(api, "process_resident_memory_bytes")
        assert memory.value > 1.5 * second.memory_info().rss
        family = running.family()
        assert running.stop() == 0
    eventually(lambda: are_gone(family))
    assert running.output.count("is serving") == 1 and "Traceback" not in running.output


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_is_loaded_once_and_no_process_outlives_the_first(tmp_path, how):
    with Running("serve", "--port", 0, "--data-dir", tmp_path, "--processes", 2, "--workers", 1, "--demo") as running:
        assert Api(running).call("GET", "/stats").json()["events"] == 12_000
        family = running.family()
        running.stop(how)
    eventually(lambda: are_gone(family), 60)
    assert running.output.count("Loaded 12,000") == 1


@pytest.mark.slow
def test_a_reason_not_to_start_is_said_once(mongod_uri):
    flags = ["--port=0", "--mongo-uri", mongod_uri, "--database=exposed", "--processes=2", "--public-url=http://a.test"]
    result = subprocess.run([*COMMAND, "serve", *flags], env=clean_environment(), capture_output=True, text=True)
    assert result.returncode == 1 and re.fullmatch("Error: Others could reach this server.*\n", result.stderr)


@pytest.mark.slow
def test_the_loss_of_the_temporary_folder_stops_no_request_and_no_restart(mongod_uri, tmp_path):
    flags = ["--port", 0, "--mongo-uri", mongod_uri, "--database", "cleaned", "--processes", 2, "--workers", 1]
    with Running("serve", *flags, environment={"TMPDIR": str(tmp_path)}) as running:
        [folder] = {each.parent for each in tmp_path.glob("*/*.db")}
        pids = {int(each.stem.rpartition("_")[2]) for each in folder.glob("gauge_liveall_*")}
        shutil.rmtree(folder)
        api = Api(running)
        api.capture(sightings([1]))
        assert api.call("GET", "/metrics").ok
        shutil.rmtree(folder)
        psutil.Process(min(pids)).kill()
        eventually(lambda: any(each.labels for each in samples_of(api, "epcis_process_up")), 60, 0.2)
        assert pids_of(api).isdisjoint(pids)
    assert f"The serving process {min(pids)} ended by signal 9. It is started again." in running.output
    assert "Traceback" not in running.output


async def test_a_process_that_the_system_cannot_start_is_tried_again(caplog, monkeypatch, tmp_path):
    async def start():
        if len(caplog.records) > 2:
            raise asyncio.CancelledError
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    child = _Server(None, Settings(), "")
    child._child = Child(id)  # it ends at once
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.setattr(child, "start", start)
    with pytest.raises(asyncio.CancelledError):
        await child.keep_alive()
    assert "Cannot allocate memory" in caplog.text
