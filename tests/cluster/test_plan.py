import json

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.model.errors import ValidationError
from epcis_repo.model.results import ShardLoad
from epcis_repo.operations.capacity import Costs, Node, plan

COSTS = Costs(disk_bytes=300, index_bytes=100)
A_BILLION_A_DAY = 1e9 / 86_400


@pytest.mark.parametrize(
    ("node", "expected"),
    [
        (Node(1000, 401, 20_000), {"disk": 1, "memory": 1, "writes": 1}),
        (Node(100, 401, 20_000), {"disk": 7, "memory": 1, "writes": 1}),  # 400 GB over 70 GB, times 1.15
        (Node(1000, 21, 1000), {"disk": 1, "memory": 12, "writes": 14}),
    ],
)
def test_the_scarcest_resource_sets_the_count(node, expected):
    result = plan(A_BILLION_A_DAY, 1, node, COSTS)
    assert (result.events, result.storage_gb, result.index_gb) == (10**9, 400, 100)
    assert (result.shards_by, result.shards) == (expected, max(expected.values()))


def test_costs_are_measured_over_all_shards_of_a_large_enough_repository():
    loads = [ShardLoad("a", 50_000, 0, 10**7, 10**6), ShardLoad("b", 150_000, 0, 5 * 10**7, 19 * 10**6)]
    assert Costs.of(loads) == COSTS
    with pytest.raises(ValidationError, match="has 50,000 events"):
        Costs.of(loads[:1])


def test_the_command():
    flags = ["cluster", "plan", "--retention-days", "365", "--rate"]
    figures = json.loads(CliRunner().invoke(main, [*flags, "1000", "--json"]).output)
    assert figures["events"] == 31_536_000_000
    assert f"Shards needed: {figures['shards']}." in CliRunner().invoke(main, [*flags, "1000"]).output
    assert [CliRunner().invoke(main, [*flags, rate]).exit_code for rate in ("0", "nan", "inf")] == [2, 2, 2]
