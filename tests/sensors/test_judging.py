"""An all-clear is given only for readings that were judged, in a known unit, with nothing in doubt."""

import csv

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from simulations.harness import server
from tests.operation.commands import Operator
from tests.sensors.asking import caught_up, reply_of, response_of, sensed
from tests.support.api import Api
from tests.support.documents import at, document_2, epc, place, sighting
from tests.support.shared import SHARED, needs_shared
from tests.tracing.stories import moved, tell, urn, withdrawn

HOUR, DAY = 3600, 86_400
BOTH = pytest.mark.parametrize("what", ["excursions", "breaches"])
ALARM = {"exception": "ALARM_CONDITION", "uom": None}


def judged(api, what, **asked):
    """The answer is the same before the roll-ups have the captures, and after."""
    fresh = reply_of(api, what, **asked)
    caught_up(api)
    settled = reply_of(api, what, **asked)
    assert len(fresh[what]) == len(settled[what]) and all(row in settled[what] for row in fresh[what])
    assert (fresh["allClear"], fresh["warnings"]) == (settled["allClear"], settled["warnings"])
    return settled


def rows_of(response):
    return list(csv.DictReader(response.text.splitlines()))


def printed(api, what, *arguments):
    subject = ("--read-point", place(1)) if what == "excursions" else ()
    command = ["sensors", what, "Temperature", *subject, "--max", "8", "--url", api.url, *arguments]
    return CliRunner().invoke(main, command, catch_exceptions=False).output


@BOTH
def test_nothing_known_is_no_all_clear(api, what):
    tell(api, sensed(1, {"value": None}), sensed(10 * DAY, 5), sensed(20 * DAY, 5))
    between = {"from": at(11 * DAY), "to": at(19 * DAY)}
    for asked in ({"to": at(DAY)}, between, {"type": "Speed"}, {"component": "x"}):
        reply = judged(api, what, max=8, **asked)
        assert (reply["judged"], reply["known"], reply["allClear"]) == (0, False, False), asked
    assert "not an all-clear" in rows_of(response_of(api, what, max=8, format="csv", **between))[0]["warning"]
    assert "Nothing is known" in printed(api, what, "--to", at(DAY))
    reply = judged(api, what, max=8)
    assert (reply["judged"], reply["known"], reply["allClear"], reply["warnings"]) == (2, True, True, [])
    assert "in CEL. All were within" in printed(api, what)


@BOTH
@pytest.mark.parametrize(
    ("report", "warning"),
    [({"exception": "ERROR_CONDITION", "uom": None}, "fault"), ({"stringValue": "19.5"}, "are text")],
)
def test_a_fault_or_a_text_is_no_all_clear(api, what, report, warning):
    tell(api, sensed(1, 5), sensed(2, report), sensed(DAY, 5))
    reply = judged(api, what, max=8)
    assert (reply[what], reply["allClear"]) == ([], False) and warning in reply["warnings"][0]
    assert judged(api, what, max=8, **{"from": at(HOUR)})["allClear"]


def test_a_bounded_key_gets_no_all_clear_and_learns_nothing_of_other_readings(mongod_uri):
    operator = Operator(mongod_uri, "partlySeen")
    with server(mongod_uri, "partlySeen") as running:
        owner = Api(running, key=operator.key("owner", "admin"))
        key = operator.key("partner", "query", more=["--bound=EQ_bizStep=shipping"])
        partner = Api(running, key=key)

        def told():
            return reply_of(partner, "excursions", max=8) | {"through": None}

        unseen = told()
        tell(owner, sensed(1, 30), sensed(2, ALARM), sensed(3, {"exception": "ERROR_CONDITION", "uom": "XYZ"}))
        assert told() == unseen and not unseen["known"]
        tell(owner, sensed(4, 5, bizStep="shipping"))
        partly = told()
        assert (partly["judged"], partly["allClear"], partly["excursions"]) == (1, False, [])
        assert partly["warnings"] == ["This answer covers only the readings that this key may see."]
        assert "may see" in response_of(partner, "excursions", max=8, format="csv").text
        assert "not an all-clear" in printed(partner, "excursions", "--key", key)


@BOTH
@pytest.mark.parametrize(
    "report",
    [
        ALARM,
        ALARM | {"exception": "gs1:ALARM_CONDITION", "booleanValue": True, "type": "urn:epcis-repo:unspecified"},
        ALARM | {"value": 7, "uom": "CEL"},
    ],
)
def test_a_devices_own_alarm_is_reported(api, what, report):
    tell(api, sensed(1, 5), alarm := sensed(60, report), sensed(120, report), sensed(180, 5))
    rows = judged(api, what, max=8)[what]
    assert rows and all(row["alarm"] for row in rows)
    if what == "excursions":
        [row] = rows
        assert (row["seconds"], row["peak"], row["exposed"]) == (120, report.get("value"), [epc(1)])
    assert "alarm" in printed(api, what)
    assert "alerts" not in api.call("GET", "/sensors/series").text
    tell(api, withdrawn(alarm), withdrawn(sensed(120, report)))
    assert judged(api, what, max=8)["allClear"]


@BOTH
def test_an_alarm_that_is_off_or_of_another_type_is_not(api, what):
    tell(
        api,
        sensed(1, 5, ALARM | {"type": "Speed"}),
        sensed(2, ALARM | {"booleanValue": False, "type": "Dimensionless"}),
    )
    assert judged(api, what, max=8)["allClear"]


@BOTH
def test_an_alarm_with_no_type_counts_for_every_type(api, what):
    element = '<sensorElement><sensorReport exception="gs1:ALARM_CONDITION"/></sensorElement>'
    api.capture(document_2(sighting(1, f"<sensorElementList>{element}</sensorElementList>", read_point=place(1))))
    assert [row["alarm"] for row in judged(api, what, type="Speed", max=8)[what]] == [True]


def test_an_alarm_on_a_reading_outside_is_one_excursion(api):
    tell(
        api, moved(0, "ADD", "7", "a"), sensed(1, 9, serial=7), sensed(2, ALARM | {"value": 59, "uom": "FAH"}, serial=7)
    )
    [row] = judged(api, "excursions", max=8, epc=urn("a"))["excursions"]
    assert (row["peak"], row["readings"], row["alarm"]) == (15, 2, True)


@BOTH
def test_bounds_with_no_unit_are_in_a_stated_one(api, what):
    tell(api, sensed(1, {"value": 23, "uom": "FAH"}, {"type": "Pressure", "value": 2, "uom": "BAR"}))
    reply = judged(api, what, min=2, max=30)
    assert (reply["uom"], reply[what][0]["peak"], reply["truncated"]) == ("CEL", -5, False)
    assert judged(api, what, min=2, max=30, uom="FAH")["allClear"]
    reply = judged(api, what, type="Pressure", min=3)
    assert reply["uom"] == "PAL" and "taken to be in 'PAL'" in reply["warnings"][0]
    tell(api, sensed(2, {"type": "Pressure", "value": 2, "uom": "XYZ"}))
    assert "Give the uom" in response_of(api, what, type="Pressure", min=3).json()["detail"]


@pytest.mark.parametrize("step", [60, 3 * DAY])
def test_an_excursion_is_the_same_in_any_range_that_cuts_it(api, step):
    tell(api, *(sensed(n * step, value) for n, value in enumerate([30, 5, 20, 21, 25, 22, 5, 30])))
    whole = reply_of(api, "excursions", max=8)["excursions"][1]
    assert (whole["seconds"], whole["peak"]) == (4 * step, 25)
    ranges = [(1, 2.5), (3, 3.5), (5, 6.5)]
    if step < HOUR:
        ranges += [(3.25, 3.5), (5.5, 6.5)]  # between two of its readings, and before it has recovered
    for start, end in ranges:
        reply = reply_of(api, "excursions", max=8, to=at(end * step), **{"from": at(start * step)})
        assert reply["excursions"] == [whole]
    assert reply_of(api, "excursions", max=8, to=at(7 * step), **{"from": at(6 * step)})["allClear"]


def test_the_csv_has_the_rows_and_the_facts_of_the_json(api):
    tell(api, moved(0, "ADD", "7", "ab"), *(sensed(n, v, serial=7) for n, v in enumerate([9, 5, ALARM], start=1)))
    rows = rows_of(response_of(api, "excursions", max=8, format="csv"))
    expected = reply_of(api, "excursions", max=8)["excursions"]
    assert len(rows) == 2 and len(rows[0]["exposed"].split()) == 3
    for row, facts in zip(rows, expected, strict=True):
        facts["exposed"] = " ".join(facts["exposed"])
        cells = {name: str(value) for name, value in facts.items() if value is not None}
        assert {name: cell for name, cell in row.items() if cell} == cells


def test_after_a_prune_answers_say_so_and_breaches_stay(api, mongod_uri):
    tell(api, sensed(1, 30), sensed(2, ALARM, where=2))
    cut = api.get().headers["EPCIS-Watermark"]
    Operator(mongod_uri, api.database.name).json("prune", "--before", cut)
    tell(api, sensed(DAY, 5))
    for what in ("readings", "excursions"):
        asked = {} if what == "readings" else {"max": 8}
        reply = reply_of(api, what, **asked)
        assert reply["truncated"] and "were pruned" in reply["warnings"][0] and not reply.get("allClear")
        assert not reply_of(api, what, **asked, **{"from": cut})["truncated"]
    caught_up(api)
    places = {row.get("readPoint"): row["peak"] for row in reply_of(api, "breaches", max=8)["breaches"]}
    assert places == {place(1): 30, place(2): None, None: 30}


@needs_shared
def test_the_untidy_stories(api):
    def told(name, what, **asked):
        api.emptied().capture((SHARED / "untidy" / name).read_bytes(), repair="true")
        return judged(api, what, **asked)[what]

    assert told("alarm-with-no-value.json", "excursions", max=8, epc="urn:epc:id:sgtin:9520001.000307.1")[0]["alarm"]
    assert told("alarm-with-no-value.json", "breaches", max=8)[0]["alarm"]
    assert told("fahrenheit.json", "breaches", min=2, max=30)[0]["peak"] == pytest.approx(-20 / 9)
    cut = {"from": "2025-04-01T08:30:00Z", "to": "2025-04-01T08:45:01Z"}
    [row] = told("short-excursion.json", "excursions", max=8, readPoint="urn:epc:id:sgln:9520097.00001.0", **cut)
    assert row["seconds"] == 1800
