import gc
import json
import re
from collections import Counter
from itertools import islice, pairwise
from statistics import mean

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.formats.documents import capture_document
from epcis_repo.model.events.extension_values import typed_values
from epcis_repo.simulator.chain import START, SupplyChain
from tests.support.documents import read
from tests.support.shared import assert_valid

DIGITS = {"sgtin": 13, "lgtin": 13, "sscc": 17, "sgln": 12, "gdti": 12}  # before the serial, by the Tag Data Standard


@pytest.fixture(scope="module")
def run():
    chain = SupplyChain(excursion=True, bad_lot=True)
    return chain, list(islice(chain, 14_000))


def step(event):
    return event.biz_step.rpartition(":")[2]


def test_a_seed_decides_the_events():
    first, again, other = (list(islice(SupplyChain(seed), 500)) for seed in (1, 1, 2))
    assert first == again != other


def test_serial_numbers_are_random_unless_they_are_asked_for_in_order():
    def made(**options):
        events = islice(SupplyChain(**options), 5000)
        items = dict.fromkeys(epc for each in events for epc in each.epc_list or ())
        return [int(each.rpartition(".")[2]) for each in items if ":sgtin:9520011." in each]

    in_order, random = made(serials_in_order=True), made()
    assert in_order == sorted(in_order) and len(set(random)) == len(in_order) > 30
    assert 0.3 < mean(a < b for a, b in pairwise(random)) < 0.7 and max(random) < 2**38


def test_it_is_valid_with_no_warning_and_with_valid_identifiers(run):
    xml = capture_document(run[1], START)
    assert_valid(xml)
    assert read(xml, Tolerance.STRICT)[1] == []
    found = set(re.findall(r"urn:epc:(?:id|class):(\w+):([^<]+)", xml.decode()))
    assert {scheme for scheme, _ in found} == {*DIGITS, "giai"}
    for scheme, body in found - {each for each in found if each[0] == "giai"}:
        assert re.fullmatch(rf"\d{{{DIGITS[scheme]}}}", "".join(body.split(".")[:2]))
    assert len({event.read_point.id.split(".")[0] for event in run[1]}) == 9 + 3


def test_nothing_happens_to_an_object_before_it_exists_or_while_it_is_packed(run):
    made, used, parent_of = set(), set(), {}
    assert [event.event_time.utc for event in run[1]] == sorted(event.event_time.utc for event in run[1])
    for event in run[1]:
        born = {
            *(event.output_epc_list or ()),
            *(event.epc_list if step(event) == "commissioning" and event.epc_list else ()),
        }
        assert not born & made
        made |= born
        named = {*(event.epc_list or ()), *(event.child_epcs or ()), *(event.input_epc_list or ()), event.parent_id}
        assert named - {None} <= made and not named & used
        used.update(event.input_epc_list or ())
        for child in event.child_epcs or ():
            if event.action == "ADD":
                assert child not in parent_of
                parent_of[child] = event.parent_id
            else:
                assert parent_of.pop(child) == event.parent_id
        if step(event) != "shipping":  # the dock reads the pallets as their truck leaves
            assert not parent_of.keys() & {*(event.epc_list or ()), *(event.input_epc_list or ())}
    steps = Counter(map(step, run[1]))
    assert used and all(steps[each] for each in ("packing", "shipping", "receiving", "unpacking", "assembling"))


def test_temperature_is_everywhere_and_gps_is_in_transit_every_10_s(run):
    for event in run[1]:
        counts = {field.name: len(typed_values(field)) for field in event.extensions}
        assert counts == {"temperature": 6, "GPS": 6} if step(event) == "transporting" else counts["temperature"] > 0


def test_the_faults_are_where_it_says_they_are(run):
    chain, events = run
    hot = [event for event in events if max(typed_values(event.extensions[0])) > 30]
    assert {event.epc_list for event in hot} == {(chain.excursion.truck,)} and len(chain.excursion.parts) == 48
    assert (hot[0].event_time.text, hot[-1].event_time.text) == (chain.excursion.start, chain.excursion.end)
    parts = {
        e.output_epc_list[0]
        for e in events
        if e.input_quantity_list and chain.bad_lot.lot in str(e.input_quantity_list)
    }
    modules = [event.output_epc_list[0] for event in events if parts & set(event.input_epc_list or ())]
    assert modules == chain.bad_lot.modules and len(modules) == 40
    assert [event.event_time.text for event in events if "recalled" in event.disposition] == [chain.bad_lot.recalled]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    chain, live = SupplyChain(), []
    for count in (0, 20_000, 60_000):
        assert sum(map(len, chain.batches(count))) == count
        gc.collect()
        live.append(len(gc.get_objects()))
    assert live[2] - live[0] < 2 * (live[1] - live[0])


def test_the_command_sends_the_same_events_that_it_writes(api, tmp_path):
    def simulate(*flags):
        return CliRunner().invoke(main, ["simulate", "--events", "250", "--per-document", "100", "--json", *flags])

    assert json.loads(simulate("--url", api.url).output) == {"events": 250, "stored": 250, "duplicates": 0}
    assert json.loads(simulate("--out", tmp_path).output)["files"] == 3
    assert [api.capture(path.read_bytes())["duplicates"] for path in sorted(tmp_path.iterdir())] == [100, 100, 50]
    assert "already holds a run's files" in simulate("--out", tmp_path).output
    assert simulate("--start", "soon").exit_code == 2
