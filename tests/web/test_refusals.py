"""A refused document leaves a record, for a bounded time and number."""

from datetime import timedelta

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.model.refusals import Refusal, Sender
from epcis_repo.store.captures import refusals
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import OUT_OF_ORDER, sightings


def refusals_of(api, **parameters):
    return api.call("GET", "/refusals", params=parameters).json()["refusals"]


def test_it_has_the_faults_that_the_sender_got_and_a_repeat_is_counted(api):
    headers = {"User-Agent": "DockReader/2", "X-Request-ID": "r7", "X-Forwarded-For": "192.0.2.1"}
    problem, _, _ = (api.post(OUT_OF_ORDER, headers).json() for _ in range(3))
    api.capture(sightings([1]))
    assert api.call("POST", "/events", data="{").status_code == 400
    assert api.get(EQ_nothing=1).status_code == 400
    broken, repeated = refusals_of(api)
    assert "not well-formed JSON" in broken["faults"][0]["message"]
    assert repeated.pop("firstAt") < repeated.pop("at")
    assert repeated == {
        "fileName": "",
        "sender": {"address": "127.0.0.1"},
        "status": 400,
        "detail": problem["detail"].splitlines()[0],
        "faults": problem["faults"],
        "repairable": True,
        "size": len(OUT_OF_ORDER),
        "userAgent": "DockReader/2",
        "requestID": "r7",
        "times": 3,
    }
    assert [len(refusals_of(api, limit=limit)) for limit in (0, 1)] == [0, 1]


def test_a_key_sees_its_own_and_an_admin_those_of_its_tenant(mongod_uri):
    operator = Operator(mongod_uri, "refused")
    rights = {"admin": "admin", "dock": "capture", "gate": "capture", "reader": "query"}
    keys = {name: operator.key(name, right) for name, right in rights.items()}
    keys |= {"acme": operator.key("acme", "admin", more=["--tenant", "acme"]), "stranger": "epcis_wrong"}
    with server(mongod_uri, "refused", "--public-url", "http://127.0.0.1") as running:
        apis = {name: Api(running, key=key) for name, key in keys.items()}
        for name in ("dock", "gate", "reader", "acme", "stranger"):
            apis[name].post(OUT_OF_ORDER, {"X-Forwarded-For": "a lie, 192.0.2.1", "User-Agent": keys["dock"]})
        seen = {name: refusals_of(apis[name]) for name in ("admin", "dock", "acme")}
        assert apis["reader"].call("GET", "/refusals").status_code == 403
    senders = {name: [(each["sender"].get("key"), each["status"]) for each in some] for name, some in seen.items()}
    assert senders == {
        "admin": [(None, 401), ("reader", 403), ("gate", 400), ("dock", 400)],
        "dock": [("dock", 400)],
        "acme": [("acme", 400)],
    }
    assert seen["dock"][0]["sender"]["address"] == "192.0.2.1" and keys["dock"] not in str(seen)


@pytest.mark.parametrize(
    "sent", [b"\x00\xff", '{"type": "\\ud800\\u0000", "eventTime": 1}', "<a>" + "\xe9" * 10**5 + "<"]
)
def test_any_refusal_can_be_kept(api, sent):
    assert api.post(sent, {"User-Agent": "\xff"}).status_code == 400
    assert len(refusals_of(api)) == 1


async def test_old_ones_and_too_many_go_and_strangers_push_out_no_others(repository, database, monkeypatch):
    monkeypatch.setattr(refusals, "MOST_KEPT", 4)
    monkeypatch.setattr(refusals, "MOST_KEPT_OF_STRANGERS", 2)
    now = repository.session.clock.now()

    async def add(days_ago, status):
        await repository.refusals.add(Refusal(now - timedelta(days_ago), Sender("a"), status, str(days_ago)), None)

    async def kept():
        return [int(each.detail) for each in await repository.refusals.latest(100)]

    await add(15, 400)
    assert await kept() == []
    for days_ago in range(13, 0, -1):
        await add(days_ago, 400 if days_ago > 6 else 401)
    assert await kept() == [1, 2, 7, 8, 9, 10] and database.refusals.count_documents({}) == 6
    assert database.refusals.index_information()["at_1"]["expireAfterSeconds"] == 14 * 86_400


def test_it_has_the_files_name_and_is_found_by_its_time(api, tmp_path):
    (path := tmp_path / "März; 1.xml").write_text("<a>")
    CliRunner().invoke(main, ["capture", str(path), "--url", api.url])
    assert api.post("<b>", {"Content-Disposition": "attachment; filename*=x''%; filename*0*="}).status_code == 400

    def names(**span):
        return [each["fileName"] for each in api.call("GET", "/refusals", params=span).json()["refusals"]]

    assert len(names()) == 2 and names(**{"from": "2020-01-01"})[-1] == path.name
    assert names(to="2020-01-01") == names(**{"from": "2999-01-01"}) == []
