"""The benchmark and each experiment, at a tiny size. Times cannot be judged here, and counts can."""

import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from epcis_repo.operations.capacity import TRAFFIC
from simulations import ledger, planning, relational, scaling, shard_keys
from simulations.bench.rig import Row, paired
from simulations.features import __main__ as features
from simulations.features.table import BULK_JOBS, LOOK_UPS
from simulations.mariadb import find_program
from simulations.volume import __main__ as volume
from simulations.volume import growth
from tests.support.shared import ROOT

EVENTS = 2500


def run(module, folder, plot, *flags):
    arguments = ["--events", EVENTS, "--out", folder, *flags]
    assert CliRunner().invoke(module.main, arguments, catch_exceptions=False).exit_code == 0
    assert (folder / f"{plot}.png").read_bytes().startswith(b"\x89PNG")


def table(path):
    headers, _, *rows = [line[2:-2].split(" | ") for line in path.read_text().splitlines()]
    return [dict(zip(headers, row, strict=True)) for row in rows]


def numbers(cell):
    return [float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,.]*", cell)]


@pytest.mark.slow
def test_shard_keys(tmp_path):
    run(shard_keys, tmp_path, "shard-keys", "--queries", 3)
    spread, costs = (
        {row["Shard key"]: row for row in table(tmp_path / f"shard-keys-{name}.md")} for name in ("spread", "queries")
    )
    assert list(spread) == list(costs) == list(shard_keys.KEYS)
    assert all(sum(numbers(row["Events by shard"])) == EVENTS for row in spread.values())
    assert float(spread[shard_keys.OURS]["Fullest to mean"]) <= 1.15
    assert max(numbers(spread["{eventTime}"]["Current writes by shard"])) == 100
    assert [costs[shard_keys.OURS][f"{kind} shards"] for kind in ("Q1", "Q2", "Q3")] == ["1.0", "3.0", "3.0"]
    assert costs["{_id: hashed}"]["Q1 shards"] == "3.0"


@pytest.mark.slow
@pytest.mark.parametrize("shard_counts", [(2,), pytest.param(scaling.SHARD_COUNTS, marks=pytest.mark.long)], ids=str)
def test_scaling(tmp_path, monkeypatch, shard_counts):
    monkeypatch.setattr(scaling, "SHARD_COUNTS", shard_counts)
    run(scaling, tmp_path, "scaling", "--queries", 3)
    rows = table(tmp_path / "scaling.md")
    assert len(rows) == 6 * len(shard_counts)
    assert len({(row["Query"], row["Indexes"], row["Events"]) for row in rows}) == 6  # whatever the shards
    for row in rows:
        found = int(row["Events"])
        assert float(row["Shards asked"]) == (1 if row["Query"] == "Q1" else int(row["Shards"]))
        assert row["Indexes"] == "paper" or 0 < found <= int(row["Keys read"]) <= found + 6


@pytest.mark.slow
@pytest.mark.skipif(not find_program("mariadbd"), reason="MariaDB is absent; .ci/run installs it")
def test_relational(tmp_path):
    run(relational, tmp_path, "relational", "--queries", 3)
    rows = table(tmp_path / "relational.md")
    assert [row["Events"] for row in rows] == ["500", "1,000", "1,500", "2,000", "2,500"]
    assert all(figure > 0 for row in rows for cell in row.values() for figure in numbers(cell))


@pytest.mark.slow
def test_planning(tmp_path):
    assert CliRunner().invoke(planning.main, ["--events", EVENTS, "--out", tmp_path]).exit_code == 0
    rows = {row.pop("Traffic"): row for row in table(tmp_path / "planning.md")}
    assert rows.keys() == TRAFFIC.keys()
    assert all(2450 < numbers(row["Events"])[0] <= 2500 for row in rows.values())
    assert all(numbers(cell)[0] > 0 for row in rows.values() for cell in row.values())


@pytest.mark.long
@pytest.mark.timeout(900)
def test_each_feature_is_timed(tmp_path):
    arguments = ["--events", 2000, "--out", tmp_path]
    assert CliRunner().invoke(features.main, arguments, catch_exceptions=False).exit_code == 0
    _, *rows = table(tmp_path / "features.md")
    assert [row["Feature"] for row in rows] == [each.name for each in LOOK_UPS + BULK_JOBS]
    assert all(numbers(row["ms"])[0] > 0 for row in rows)


@pytest.mark.parametrize("theirs", [[], [{"_id": 1, "action": "DELETE"}]])
def test_differing_answers_fail_the_comparison(theirs):
    with pytest.raises(RuntimeError, match="differ"):
        relational.check_same("a question", [{"_id": 1, "action": "ADD"}], theirs)


def benchmark(*flags):
    command = [sys.executable, "-m", "simulations.bench", "--events=20000", *flags]
    lines = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    return {cells[0]: cells[1:] for cells in (re.split(r"\s{2,}", line.strip()) for line in lines[1:])}


def assert_every_row_has_a_figure_and_queries_read_what_they_find(rows):
    assert all(numbers(cells[0])[0] > 0 for cells in rows.values())
    for kind in ("Q1", "Q2", "Q3"):
        keys, found = (numbers(cell)[0] for cell in rows[f"{kind}, index keys read; events found"][:2])
        assert 0 < found <= keys <= found + 3


@pytest.mark.slow
def test_the_benchmark_beside_the_driver():
    assert_every_row_has_a_figure_and_queries_read_what_they_find(benchmark("--only=driver"))


@pytest.mark.long
@pytest.mark.timeout(400)
def test_the_benchmark():
    rows = benchmark("--growth=2")
    assert {"A recall of 200 items, s", "200 days of a series of 20,000 readings, ms; Q1"} <= rows.keys()
    assert_every_row_has_a_figure_and_queries_read_what_they_find(rows)


def test_a_row_is_judged_by_the_median_of_its_rounds_ratios():
    assert paired("a", [10, 40, 90], [10, 10, 30], "<= 4").cells() == ["a", "90.00", "30.00", "3.00", "<= 4", "yes"]
    assert Row("a", 300, 1000, ">= 0.4").cells()[3:] == ["0.30", ">= 0.4", "NO"]
    assert Row("a", 401, goal="<= 400").cells()[-1] == "NO"


def test_the_long_run_holds_its_late_rate_against_its_early_one():
    rates = zip((900, 700, 800, 5000, 500, 100, 400), (10, 10, 10, 10, 5, 5, 5), strict=True)
    plain, corrected, _ = growth.late_against_early([growth.Stage(0, 0, 0, *each, 1, None, 1) for each in rates])
    assert plain.cells()[1:] == ["400", "800", "0.50", ">= 0.8", "NO"]
    assert corrected.cells()[1:] == ["800", "800", "1.00", ">= 0.8", "yes"]


@pytest.mark.slow
def test_the_long_run_counts_what_it_has_captured(tmp_path, monkeypatch):
    monkeypatch.setattr(growth, "STAGES", 2)
    arguments = ["--events", 4000, "--queries", 1, "--out", tmp_path]
    assert CliRunner().invoke(volume.main, arguments, catch_exceptions=False).exit_code == 0
    totals = table(tmp_path / "volume-totals.md")
    assert totals and all(row["Counted"] == row["True count"] for row in totals)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_long_run_goes_on_after_it_was_stopped(tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(growth, "STAGES", 2)
    arguments = ["--events", 20_000, "--queries", 3, "--out", tmp_path, "--data-dir", tmp_path / "kept"]
    with monkeypatch.context() as after_the_first_stage:
        after_the_first_stage.setattr(growth, "show", stop)
        assert CliRunner().invoke(volume.main, arguments, catch_exceptions=False).exit_code == 1
    assert CliRunner().invoke(volume.main, arguments, catch_exceptions=False).exit_code == 0
    first, second = (numbers(row["Events"])[0] for row in table(tmp_path / "volume-growth.md"))
    assert first == 9999 and second > 19_950
    held = table(tmp_path / "volume-capture.md")[0]
    assert [held["Beside"], held["Figure"]] == [row["Units a second"] for row in table(tmp_path / "volume-growth.md")]
    totals = table(tmp_path / "volume-totals.md")
    assert totals and all(row["Counted"] == row["True count"] for row in totals)
    rows = {row["Look-up"]: row for name in ("lookups", "summaries") for row in table(tmp_path / f"volume-{name}.md")}
    assert [rows[name]["Entries"] for name in ("Order", "Lot", "An indexed field")] == ["2 / 2", "2 / 2", "1 / 1"]
    assert [name for name, row in rows.items() if 0 in numbers(row["Entries"])] == ["Following one identifier"]
    read = {name: numbers(row["Documents read"])[1] for name, row in rows.items()}
    most = {"Nearest objects": 10_000, "Buyer and step": 1000}  # these read candidates, and pass over most
    assert {name: count for name, count in read.items() if count >= most.get(name, 500)} == {}


@pytest.mark.slow
@pytest.mark.parametrize(("servers", "events"), [(2, 2000), pytest.param(4, 2000, marks=pytest.mark.long)])
def test_captures_share_commits_however_many_servers_there_are(tmp_path, monkeypatch, servers, events):
    monkeypatch.setattr(ledger, "SERVERS", (servers,))
    arguments = ["--events", events, "--out", tmp_path]
    assert CliRunner().invoke(ledger.main, arguments, catch_exceptions=False).exit_code == 0
    [row] = table(tmp_path / "ledger.md")
    assert row["Servers"] == str(servers) and float(row["A commit"]) > 2
