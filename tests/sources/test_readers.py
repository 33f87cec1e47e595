"""What RFID readers and middleware send, and any other device's JSON."""

import gzip
import json
from base64 import urlsafe_b64encode

import pytest

from epcis_repo.model.errors import DocumentError, ValidationError
from epcis_repo.model.identifiers.tags import untagged
from epcis_repo.simulator import readers
from epcis_repo.simulator.readers import sgtin_96
from epcis_repo.sources.formats.identifiers import tag_in_hex
from tests.sources.devices import DOCK, FRIDGE, LOGGER, batch_of, events_of, impinj
from tests.support.documents import START, at, epc, place

ZEBRA, ALE = DOCK | {"format": "zebra"}, DOCK | {"format": "ale"}
TWO = [impinj(1), impinj(2, 1)]
EXPECTED = {
    "type": "ObjectEvent",
    "eventTime": "2024-01-01T00:00:00.000Z",
    "eventTimeZoneOffset": "+00:00",
    "action": "OBSERVE",
    "bizStep": "receiving",
    "readPoint": {"id": place(1)},
    "epcList": [epc(1), epc(2)],
}


def tags(body, settings=DOCK):
    return [each["epcList"] for each in events_of(body, settings)]


@pytest.mark.parametrize(
    "body",
    [
        TWO,
        "\r\n".join(map(json.dumps, TWO)) + "\r\n\r\n",
        "\n".join(json.dumps(each, indent=2) for each in TWO),
        json.dumps(TWO).encode("utf-16"),
        json.dumps(TWO).encode("utf-8-sig"),
        gzip.compress(json.dumps(TWO).encode()),
        [impinj(1, epcHex=None, epc=urlsafe_b64encode(bytes.fromhex(sgtin_96(1))).decode()), impinj(2, 1)],
        [impinj(1) | {"timestamp": "2024-01-01T00:00:00.000123456Z"}, {"eventType": "inventoryStatus"}, impinj(2)],
    ],
    ids=range(8),
)
def test_impinj_events_come_in_any_framing(body):
    assert events_of(body, DOCK) == [EXPECTED]


def test_a_zebra_read_keeps_its_readers_offset():
    data = {"idHex": sgtin_96(1).lower(), "antenna": 2, "peakRssi": -54, "format": "epc"}
    [event] = events_of({"type": "SIMPLE", "timestamp": "2024-01-01T05:30:00.000+0530", "data": data}, ZEBRA)
    assert event == EXPECTED | {"eventTimeZoneOffset": "+05:30", "epcList": [epc(1)]}


@pytest.mark.parametrize(
    ("settings", "body"),
    [
        *((each, body) for each in (DOCK, ZEBRA) for body in ("", "\r\n", "[]", "{}")),
        (DOCK, {"timestamp": at(0), "hostname": "reader", "antennaConnectedEvent": {"antennaPort": 1}}),
        (ZEBRA, {"type": "heartbeat", "component": "RG", "timestamp": at(0), "data": {"system": {"cpu": {}}}}),
        (ZEBRA, {"type": "gpi", "timestamp": at(0), "data": {"pin": 1, "state": "HIGH"}}),
    ],
)
def test_a_heartbeat_is_no_error(settings, body):
    assert events_of(body, settings) == []


@pytest.mark.parametrize(
    ("settings", "body", "cause"),
    [
        (DOCK, {"timestamp": at(0), "data": {"idHex": sgtin_96(1)}}, "event 1: it has no tagInventoryEvent"),
        (ZEBRA, impinj(1), "event 1: it has no data.idHex"),
        (ZEBRA, {"tags": [sgtin_96(1)]}, "none of timestamp, type and data"),
        (DOCK, [impinj(1), impinj(2, epcHex="30G4")], "event 2: '30G4' is not a tag's hex"),
        (DOCK, impinj(1, epcHex=None, tidHex="E280"), "neither epcHex nor epc"),
        (DOCK, impinj(1) | {"timestamp": "2024-01-01T00:00:00"}, "Give the source a timeZone"),
        (DOCK, json.dumps(TWO)[:-9], "truncated"),
        (ALE, "<a/>", "no ECReports"),
    ],
)
def test_what_cannot_be_read_is_refused_and_never_taken_for_a_heartbeat(settings, body, cause):
    with pytest.raises(DocumentError, match=cause):
        events_of(body, settings)


@pytest.mark.parametrize(
    ("digits", "pure"),
    [
        ("3156450E0400000001000000", "sscc:9520001.0000000001"),
        ("3316450E0400004000000007", "grai:9520001.00001.7"),
        ("2D16450E0400000007000000", "gsrn:9520001.0000000007"),
        ("2C16450E0400020000000007", "gdti:9520001.00001.7"),
        ("3636450E040AD9E0AFC400000000000000000000000000000000", "sgtin:9520001.011111.A%2Fb"),
    ],
)
def test_a_tag_is_decoded(digits, pure):
    assert tag_in_hex(digits) == untagged(digits) == f"urn:epc:id:{pure}"


@pytest.mark.parametrize(
    "digits",
    [
        "E28011700000020F",
        "E2801191A5030069073B426D",
        "00" * 12,
        "0001",
        sgtin_96(1) + "ABCD0001",
        "30" + "FF" * 11,
        sgtin_96(1)[:16],
    ],
)
def test_a_tag_that_is_not_gs1s_is_kept_as_a_raw_uri(digits):
    assert tags(impinj(1, epcHex=digits.lower())) == [[f"urn:epc:raw:{4 * len(digits)}.x{digits}"]]


def test_an_antenna_has_its_own_meaning_and_the_others_share_the_sources():
    antennas = {"3": {"readPoint": place(3), "bizStep": "shipping", "disposition": "in_transit"}}
    events = events_of([impinj(1), impinj(1, 1, 2), impinj(2, 1, 3)], DOCK | {"antennas": antennas})
    assert [(x["epcList"], x["readPoint"]["id"], x["bizStep"], x.get("disposition")) for x in events] == [
        ([epc(1)], place(1), "receiving", None),
        ([epc(2)], place(3), "shipping", "in_transit"),
    ]


def test_a_source_keeps_only_its_patterns_and_strong_reads():
    settings = DOCK | {"patterns": ["urn:epc:idpat:sgtin:9520001.*.*"], "minRssi": -60}
    body = [impinj(1, peakRssiCdbm=-6000), impinj(2, peakRssiCdbm=-6001), impinj(3, epcHex="E280"), impinj(4)]
    batch = batch_of(body, settings)
    assert (tags(body, settings), batch.reads, batch.filtered) == ([[epc(1), epc(4)]], 4, 2)
    assert "no signal strength" in batch.warnings[0]


def reports(*named, more=""):
    inner = "".join(
        f'<report reportName="{name}"><group><groupList>{"".join(f"<member>{x}</member>" for x in members)}'
        "</groupList></group></report>"
        for name, members in named
    )
    return (
        f'<a:ECReports xmlns:a="urn:epcglobal:ale:xsd:1" date="{at(0)}"><reports>{inner}</reports>{more}</a:ECReports>'
    )


def test_an_ale_member_is_read_in_each_of_its_forms():
    members = [
        f"<epc> {epc(1)} </epc>",
        "<tag>urn:epc:tag:sgtin-96:1.9520001.011111.2</tag>",
        f"<rawHex>urn:epc:raw:96.x{sgtin_96(3)}</rawHex>",
        f"<rawDecimal>urn:epc:raw:96.{int(sgtin_96(4), 16)}</rawDecimal>",
        "<epc>urn:epc:raw:32.xE2801170</epc>",
    ]
    assert tags(reports(("all", members)), ALE) == [[*map(epc, range(1, 5)), "urn:epc:raw:32.xE2801170"]]


def test_tags_that_have_left_are_not_sightings():
    came, left = [f"<epc>{epc(1)}</epc>"], [f"<epc>{epc(2)}</epc>"]
    gone = '<reportSpec reportName="gone"><reportSet set="DELETIONS"/></reportSpec>'
    spec = f"<ECSpec><reportSpecs>{gone}</reportSpecs></ECSpec>"
    assert tags(reports(("new", came), ("gone", left), ("Deletions", left), more=spec), ALE) == [[epc(1)]]


def test_an_ale_members_reader_and_time_count():
    stat = "<statBlocks><statBlock><readerName>out</readerName></statBlock></statBlocks>"
    stat += f"<firstSightingTime>{at(-3)}</firstSightingTime>"
    member = f"<epc>{epc(1)}</epc><extension><stats><stat>{stat}</stat></stats></extension>"
    [event] = events_of(reports(("all", [member])), ALE | {"antennas": {"out": {"bizStep": "shipping"}}})
    assert (event["bizStep"], event["eventTime"]) == ("shipping", "2023-12-31T23:59:57.000Z")


def test_an_ale_member_is_there_until_its_last_sighting():
    def member(first, last):
        times = f"<firstSightingTime>{at(first)}</firstSightingTime><lastSightingTime>{at(last)}</lastSightingTime>"
        return f"<epc>{epc(1)}</epc><extension><stats><stat>{times}</stat></stats></extension>"

    assert tags(reports(("all", [member(0, 149), member(150, 299), member(400, 400)])), ALE) == [[epc(1)]] * 2


@pytest.mark.parametrize("format", readers.WRITERS)
def test_each_pass_of_the_simulated_reader_is_one_event(format):
    bodies = list(readers.bodies(format, readers.passes(1, START, 3)))
    assert [[len(each) for each in tags(body, DOCK | {"format": format})] for body in bodies] == [[12]] * 3


GATEWAY = {
    "format": "json",
    "readPoint": place(1),
    "paths": {"time": "$.sent", "deviceID": "probes[*].id"},
    "readings": [{"type": "Temperature", "uom": "CEL", "path": "probes[*].data['temp.c']"}],
}


@pytest.mark.parametrize("sent", [at(0), 1704067200, 1704067200.0, 1704067200000, "1704067200000000"])
def test_paths_make_a_row_of_each_member_of_a_list(sent):
    probes = [{"id": 7, "data": {"temp.c": 4.5}}, {"id": 8, "data": {}}, {"id": FRIDGE, "data": {"temp.c": "-1,5"}}]
    events = events_of({"sent": sent, "probes": probes}, GATEWAY)
    assert {each["eventTime"] for each in events} == {"2024-01-01T00:00:00.000Z"}
    assert [each["sensorElementList"][0]["sensorReport"] for each in events] == [
        [{"type": "Temperature", "value": 4.5, "uom": "CEL", "deviceID": "urn:epcis-repo:device:7"}],
        [{"type": "Temperature", "value": -1.5, "uom": "CEL", "deviceID": FRIDGE}],
    ]


def test_json_with_none_of_the_paths_is_refused_and_one_with_only_its_time_is_a_heartbeat():
    assert events_of({"sent": at(0), "probes": []}, GATEWAY) == []
    with pytest.raises(DocumentError, match="message 1: it has none of the paths"):
        events_of({"time": at(0), "temperature": 4}, GATEWAY)


def test_a_device_with_no_clock_gets_the_time_of_arrival():
    settings = {"format": "json", "readPoint": place(1), "useArrivalTime": True, "paths": {"epc": "tags.*"}}
    assert tags({"tags": [sgtin_96(1), epc(2)]}, settings) == [[epc(1), epc(2)]]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (DOCK | {"bizStep": "recieving"}, "Did you mean receiving"),
        (DOCK | {"readPoint": "dock 1"}, "readPoint: 'dock 1' is not a URI"),
        (DOCK | {"antennas": {"2": {"disposition": "x y:z"}}}, "antennas.2.disposition"),
        (DOCK | {"readPoint": None}, "Say where the device is"),
        (DOCK | {"patterns": ["urn:epc:idpat:sgtin:*.1.*"]}, "patterns: in the pattern"),
        (DOCK | {"columns": {"time": "a"}}, "Only the format table has columns"),
        (LOGGER | {"timeZone": "../etc/passwd"}, "timeZone"),
        (LOGGER | {"timeZone": "EST"}, "timeZone"),
        (LOGGER | {"encoding": "zlib"}, "encoding"),
        (LOGGER | {"columns": None}, "Give columns.time"),
        (LOGGER | {"readings": [{"type": "Temperature", "uom": "°C", "column": "a"}]}, "Give CEL"),
        (LOGGER | {"readings": [{"type": "Temperature", "column": "a"}]}, r"Give readings\[0\].uom"),
        (GATEWAY | {"paths": {"time": "others[*].time"}}, "the same list"),
    ],
)
def test_faulty_settings_are_refused_with_their_cause(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        batch_of("", settings)
