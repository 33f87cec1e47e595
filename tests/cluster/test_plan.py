import json
import math
import os

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.model.errors import ValidationError
from epcis_repo.model.results import StoredSize
from epcis_repo.operations.capacity import TRAFFIC, Costs, Node, plan
from epcis_repo.store.sharding.status import stored_size
from tests.support.documents import encoded, sightings

COSTS = Costs(disk_bytes=300, index_bytes=100)
A_BILLION_A_DAY = 1e9 / 86_400


@pytest.mark.parametrize(
    ("node", "expected"),
    [
        (Node(1000, 401, 20_000), {"disk": 1, "memory": 1, "writes": 1}),
        (Node(100, 401, 20_000), {"disk": 7, "memory": 1, "writes": 1}),  # 400 GB over 70 GB, times 1.15
        (Node(1000, 21, 1000), {"disk": 1, "memory": 2, "writes": 14}),  # an eighth of 100 GB over 10 GB
    ],
)
def test_the_scarcest_resource_sets_the_count(node, expected):
    result = plan(A_BILLION_A_DAY, 1, node, COSTS)
    assert (result.events, result.storage_gb, result.index_gb) == (10**9, 400, 100)
    assert (result.shards_by, result.shards) == (expected, max(expected.values()))


def test_costs_are_measured_only_on_a_large_enough_repository():
    assert Costs.of(StoredSize(200_000, 6 * 10**7, 2 * 10**7)) == COSTS
    with pytest.raises(ValidationError, match="has 50,000 events"):
        Costs.of(StoredSize(50_000, 10**7, 10**6))


async def test_the_measured_size_is_that_of_every_collection(repository, mongo_uri, database):
    await repository.capture(encoded(sightings(range(40))))
    before = await stored_size(mongo_uri, database.name)
    database.summaries.insert_one({"random": os.urandom(10**6)})
    after = await stored_size(mongo_uri, database.name)
    assert before.events == after.events == 40
    assert after.disk_bytes - before.disk_bytes >= 10**6
    assert before.index_bytes > 0


def test_the_command():
    flags = ["cluster", "plan", "--retention-days", "365", "--rate"]
    figures = json.loads(CliRunner().invoke(main, [*flags, "1000", "--json"]).output)
    assert figures["events"] == 31_536_000_000
    assert f"Shards needed: {figures['shards']}." in CliRunner().invoke(main, [*flags, "1000"]).output
    assert [CliRunner().invoke(main, [*flags, rate]).exit_code for rate in ("0", "nan", "inf")] == [2, 2, 2]


def planned(*flags):
    return CliRunner().invoke(main, ["cluster", "plan", *map(str, flags)], catch_exceptions=False).output


@pytest.mark.parametrize("name", TRAFFIC)
def test_each_kind_of_traffic_is_planned_with_its_own_costs(name):
    traffic = TRAFFIC[name]
    flags = ["--rate", 2 * traffic.node_rate, "--retention-days", 1, "--traffic", name, "--json"]
    figures = json.loads(planned(*flags))
    assert figures["indexGB"] == pytest.approx(figures["events"] * traffic.costs.index_bytes / 1e9)
    assert figures["shardsBy"]["writes"] == 3
    assert json.loads(planned(*flags, "--node-rate", 10**6))["shardsBy"]["writes"] == 1


@pytest.mark.parametrize(
    ("flags", "scarcest"),
    [(["--node-disk-gb", 1], "disk"), (["--node-memory-gb", 2], "memory"), (["--node-rate", 1], "writes")],
)
def test_the_plan_says_what_gives_way_first_even_on_one_shard(flags, scarcest):
    figures = json.loads(planned("--rate", 0.9, "--retention-days", 1, "--json", *flags))
    assert (figures["shards"], figures["scarcest"]) == (1, scarcest)


@pytest.mark.parametrize(("flags", "share"), [([], 1 / 8), (["--cached-share", 1], 1)])
def test_the_caches_must_have_room_for_a_share_of_the_indexes(flags, share):
    workload = ["--rate", 1000, "--retention-days", 365, "--node-memory-gb", 201, *flags]
    figures = json.loads(planned(*workload, "--json"))
    assert figures["indexMemoryGB"] == figures["indexGB"] * share
    assert figures["shardsBy"]["memory"] == math.ceil(figures["indexGB"] * share / 100 * 1.15)
    assert f"Index memory  {figures['indexGB'] * share / 1000:.1f} TB" in planned(*workload)


def test_a_share_is_above_0_and_at_most_1():
    for share in (0, 1.5):
        assert "is not in the range 0<x<=1" in planned("--rate", 1, "--retention-days", 1, "--cached-share", share)


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_the_plan_warns_of_a_rate_that_the_summaries_cannot_follow(share):
    flags = ["--rate", share * TRAFFIC["pharma"].summary_rate, "--retention-days", 1]
    assert ("will fall behind" in planned(*flags)) == ("so run 2 or more" in planned(*flags)) == (share > 1)
    assert json.loads(planned(*flags, "--json"))["summariesKeepUp"] == (share < 1)
