"""Repositories that the released commit left stuck."""

import gzip

import pytest
from pymongo import MongoClient

from epcis_repo.store.commit.ledger import LEASE
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import V, document, json_document, observation, sighting
from tests.support.waiting import eventually

pytestmark = pytest.mark.slow


def test_the_migration_frees_a_commit_whose_read_point_is_too_long_for_a_shard_key(released, cluster_uri, tmp_path):
    with MongoClient(cluster_uri) as client:
        if client.server_info()["versionArray"][:2] >= [8, 3]:
            pytest.skip("MongoDB 8.3 stores such a shard key, so the released commit does not get stuck")
    huge = V + "x" * 9_000_000
    flags = ("--mongo-uri", cluster_uri, "--database", "stuckKey", "--manual-placement")
    with MongoClient(cluster_uri) as client, released.start("serve", "--port", 0, *flags) as running:
        old = Api(running)
        body = gzip.compress(document(sighting(1, read_point=huge)).encode())
        assert old.post(body).status_code == 503
        old.capture(json_document(observation(2)))
        [entry] = client.stuckKey.meta.find_one("ledger")["pending"]
        two_leases_later = {"_id": "ledger", "last": {"$gt": entry["lease"] + 2 * LEASE}}
        assert len(eventually(lambda: client.stuckKey.meta.find_one(two_leases_later))["pending"]) == 1
    operator = Operator(cluster_uri, "stuckKey")
    assert operator.json("recover")["default"]["stuck"] == []
    assert operator.json("check")["default"]["events"] == 2
    with server(cluster_uri, "stuckKey", "--manual-placement") as running:
        first, second = Api(running).events()
        assert first["readPoint"]["id"] == huge and second["epcList"] == observation(2)["epcList"]
    operator.json("export", tmp_path / "freed.epcis")
    Operator(cluster_uri, "freedCopy").json("restore", tmp_path / "freed.epcis")
    assert Operator(cluster_uri, "freedCopy").json("check")["default"]["events"] == 2
