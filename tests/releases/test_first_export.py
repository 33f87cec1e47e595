"""An export of storage format 1, beside its repository's answers. Neither is ever remade."""

import json
from pathlib import Path

from simulations.harness import server
from tests.operation.commands import Operator
from tests.releases.frozen import is_within
from tests.sensors.asking import caught_up
from tests.support.api import Api

EXPORTS = Path(__file__).with_name("exports")


def test_it_opens_whole(mongo_uri, database):
    operator, then = Operator(mongo_uri, database.name), json.loads((EXPORTS / "1.json").read_text("utf-8"))
    operator.json("restore", EXPORTS / "1.epcis")
    assert operator.run("check").exit_code == 0
    with server(mongo_uri, database.name, "--discovery") as running:
        apis = {name: Api(running, key=key) for name, key in then["testKeys"].items()}
        caught_up(apis["admin"])
        for name, path, answer in then["answers"]:
            assert is_within(answer, apis[name].call("GET", path).json()), path
        for document in then["documents"]:
            assert apis["admin"].capture(document)["stored"] == 0
