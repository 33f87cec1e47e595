import json
import os

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.model.errors import ValidationError
from epcis_repo.model.results import StoredSize
from epcis_repo.operations.capacity import Costs, Node, plan
from epcis_repo.store.sharding.status import stored_size
from tests.support.documents import encoded, sightings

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
