"""What each parameter selects, among the six events of full.xml. An event is named by its hour."""

import pytest

from tests.support.documents import FULL, FULL_JSON, V, document, epc, epcs, event, sighting

ALL = "023456"
LONG_ID = "ni:///sha-256;0000000000000000000000000000000000000000000000000000000000000006?ver=CBV2.0"
CASES = [
    ("eventType", "AggregationEvent|QuantityEvent", "24"),
    ("GE_eventTime", "2024-03-01T00:00:00.123456789Z", ALL),
    ("GE_eventTime", "2024-03-01T00:00:00.123456790Z", "23456"),
    ("LT_eventTime", "2024-03-01T00:00:00.123456790Z", "0"),
    ("LT_eventTime", "2024-03-01T04:00:00+01:00", "02"),
    ("LT_eventTime", "9999-12-31T23:59:59.9999Z", ALL),
    ("GE_recordTime", "2024-01-01T00:00:00Z", ALL),
    ("GE_recordTime", "9999-12-31T23:59:59.9999Z", ""),
    ("LT_recordTime", "2024-01-01T00:00:00Z", ""),
    ("EQ_action", "ADD|DELETE", "026"),
    ("EQ_bizStep", "shipping", "3"),
    ("EQ_bizStep", "urn:epcglobal:cbv:bizstep:packing|https://ref.gs1.org/cbv/BizStep-shipping", "23"),
    ("EQ_disposition", "active", "0"),
    ("EQ_readPoint", "urn:epc:id:sgln:9520001.00001.1|urn:epc:id:sgln:9520001.00001.2", "02"),
    ("EQ_readPoint", '{"$ne": null}', ""),
    ("EQ_bizLocation", "urn:epc:id:sgln:9520002.00001.0", "4"),
    ("EQ_transformationID", "urn:epc:id:gdti:9520002.00002.1", "5"),
    ("EQ_eventID", f"urn:uuid:00000000-0000-4000-8000-000000000001|{LONG_ID}", "06"),
    ("EQ_eventID", LONG_ID.replace("2.0", "2.1"), ""),
    ("EQ_bizTransaction_po", "urn:epc:id:gdti:9520002.00001.7", "3"),
    ("EQ_bizTransaction_urn:epcglobal:cbv:btt:inv", "urn:epc:id:gdti:9520002.00001.7", ""),
    ("EQ_source_owning_party", "urn:epc:id:sgln:9520001.00001.0", "3"),
    ("EQ_destination_location", "urn:epc:id:sgln:9520002.00001.0", "3"),
    ("EQ_destination_owning_party", "urn:epc:id:sgln:9520002.00001.0", ""),
    ("MATCH_epc", epc(1), "02"),
    ("MATCH_epc", "urn:epc:id:sscc:9520001.0000000001", "3"),
    ("MATCH_epc", "https://id.example.com/01/09520002555550/21/1", "6"),
    ("MATCH_epc", "urn:epc:idpat:sgtin:9520001.*.*", "02"),
    ("MATCH_epc", "urn:epc:idpat:sgtin:9520001.011111.A.2", "0"),
    ("MATCH_epc", "urn:epc:idpat:sgtin:9520001.011111.A", ""),
    ("MATCH_epc", "urn:epc:idpat:sgtin:952000.*.*", "6"),  # a link does not say where its prefix ends
    ("MATCH_epc", "urn:epc:idpat:sgtin:(9520001).*.*", ""),
    ("MATCH_epc", "urn:epc:id:sgtin:9520001.*.*", ""),
    ("MATCH_parentID", "urn:epc:idpat:sscc:*.*", "23"),
    ("MATCH_inputEPC", epc(1), "5"),
    ("MATCH_outputEPC", epc(1), ""),
    ("MATCH_outputEPC", "urn:epc:id:sgtin:9520002.055555.1", "5"),
    ("MATCH_anyEPC", f"{epc(1)}|urn:epc:id:sscc:9520001.0000000002", "0235"),
    ("MATCH_epcClass", "urn:epc:class:lgtin:9520001.022222.L1", "0"),
    ("MATCH_epcClass", "urn:epc:idpat:sgtin:9520001.*.*", "24"),
    ("MATCH_epcClass", "urn:epc:idpat:sgtin:9520001.044444.*", "4"),
    ("MATCH_epcClass", "urn:epc:idpat:sgtin:9520001.044444.7", ""),
    ("MATCH_inputEPCClass", "urn:epc:class:lgtin:9520001.022222.L1", "5"),
    ("MATCH_outputEPCClass", "urn:epc:class:lgtin:9520002.066666.L9", "5"),
    ("MATCH_anyEPCClass", "urn:epc:class:lgtin:9520001.022222.L1", "05"),
    ("EQ_quantity", "12.5", "0"),
    ("GT_quantity", "40", "4"),
    ("GE_quantity", "40", "24"),
    ("LT_quantity", "12.5", "5"),
    ("LE_quantity", "12.5", "05"),
    ("EXISTS_errorDeclaration", "true", "6"),
    ("GE_errorDeclarationTime", "2024-03-02T00:00:00.0005Z", "6"),
    ("GE_errorDeclarationTime", "2024-03-02T00:00:00.0006Z", ""),
    ("LT_errorDeclarationTime", "2024-03-02T00:00:00.0006Z", "6"),
    ("EQ_errorReason", "incorrect_data", "6"),
    ("EQ_correctiveEventID", "urn:uuid:00000000-0000-4000-8000-000000000007", "6"),
]
CASES_2 = [
    ("eventType", "AssociationEvent|v:Weighing", "13"),
    ("eventType", V + "Weighing", "3"),
    ("MATCH_epc", "urn:epc:id:sgtin:9520001.011111.A%2F1", "0"),
    ("MATCH_epc", "https://id.gs1.org/01/9520001111112/21/A%2f1", "0"),
    ("MATCH_epc", "urn:epc:idpat:sgtin:9520001.*.*", "0"),
    ("MATCH_epc", "urn:epc:idpat:sgtin:9520001.011112.*", ""),
    ("MATCH_parentID", "https://example.org/8003/095200015555581", "1"),
    ("MATCH_epcClass", "https://id.gs1.org/01/09520001222221/10/L1", "0"),
    ("MATCH_anyEPCClass", "urn:epc:idpat:sgtin:9520001.*.*", "2"),
    ("MATCH_inputEPCClass", "urn:epc:idpat:sgtin:9520001.022222.*", "2"),
    ("EQ_readPoint", "urn:epc:id:sgln:9520001.00001.1", "0"),
    ("WD_readPoint", "https://id.gs1.org/414/9520001000010", "0"),
    ("WD_bizLocation", "urn:epc:id:sgln:9520001.00001.0", ""),
    ("EQ_bizTransaction_po", "urn:epc:id:gdti:9520001.00001.7", "1"),
    ("EQ_source_owning_party", "https://id.gs1.org/417/9520001000010", "1"),
    ("EQ_persistentDisposition_set", "urn:epcglobal:cbv:disp:completeness_verified", "0"),
    ("EQ_persistentDisposition_unset", "completeness_verified", ""),
    ("EQ_quantity_GRM", "12500|1", "0"),
    ("GT_quantity_LTR", "0", ""),
    ("EXISTS_sensorElementList", "true", "0"),
    ("EXISTS_sensorElementList", "false", "0123"),
    ("EQ_type", "https://ref.gs1.org/voc/Temperature", "0"),
    ("EQ_type", V + "Door", "0"),
    ("EQ_exception", "ALARM_CONDITION", "0"),
    ("EQ_deviceID", "https://id.gs1.org/8004/95200017", "0"),
    ("EQ_SENSORREPORT_deviceID", "urn:epc:id:giai:9520001.7", ""),
    ("GE_time", "2024-03-01T00:00:00Z", "0"),
    ("LT_startTime", "2024-02-29T23:00:00Z", ""),
    ("EQ_booleanValue", "true", "0"),
    ("EQ_hexBinaryValue", "f0f", "0"),
    ("EQ_value_CEL", "25", "0"),
    ("GT_value_KEL", "298.15", ""),
    ("GE_value_KGM", "0", ""),
    ("LE_minValue_CEL", "20", "0"),
    ("EQ_sDev_CEL", "1", "0"),
    ("EQ_v:count", "5", ""),
    ("EQ_w:count", "5.0", "2"),
    ("EQ_https://other.example/terms#grade", "A", "0"),
    ("EQ_v:flags", "true", "0"),
    ("LT_ILMD_cbvmda:itemExpirationDate", "2025-01-01T00:00:01Z", "0"),
    ("EQ_ILMD_urn:epcglobal:cbv:mda#lotNumber", "L1", "0"),
    ("GE_INNER_ILMD_v:farm", "7", "0"),
    ("GE_ILMD_v:farm", "7", ""),
    ("EXISTS_INNER_ILMD_v:origin", "", ""),
    ("EXISTS_ERROR_DECLARATION_w:by", "", "2"),
    ("EQ_INNER_ERROR_DECLARATION_w:desk", "4", "2"),
    ("EQ_INNER_readPoint_v:side", "north", "0"),
    ("EQ_SENSORELEMENT_v:quality", "good", "0"),
    ("GT_SENSORMETADATA_v:firmware", "2", "0"),
    ("EQ_INNER_SENSORREPORT_v:depth", "3", "0"),
    ("GE_errorDeclaration_Time", "2024-03-02T00:00:00Z", "2"),
]


def hours(api, **parameters):
    times = [(event["eventTime"][12], event["type"]) for event in api.events(**parameters)]
    return "".join("0" if (hour, kind) == ("1", "ObjectEvent") else hour for hour, kind in times)


def test_each_parameter_selects_the_right_events(stored):
    stored.capture(FULL)
    assert [(name, value, hours(stored, **{name: value})) for name, value, _ in CASES] == CASES


def test_each_parameter_of_2_0_selects_the_right_events(stored):
    stored.capture(FULL_JSON)
    header = {"GS1-Extensions": f"v={V}, w=https://elsewhere.example/"}
    assert [(name, value, hours(stored, headers=header, **{name: value})) for name, value, _ in CASES_2] == CASES_2


def test_parameters_combine_with_and(stored):
    stored.capture(FULL)
    assert hours(stored, MATCH_epc=epc(1), MATCH_parentID="urn:epc:idpat:sscc:*.*") == "2"
    assert hours(stored, MATCH_anyEPC=epc(1), EQ_action="ADD", GE_eventTime="2024-03-01T01:00:00Z") == "2"
    where = {"EQ_readPoint": "urn:epc:id:sgln:9520001.00001.1", "GE_eventTime": "2024-03-01T00:00:00.1234Z"}
    assert hours(stored, **where, LT_eventTime="2024-03-01T00:00:00.1235Z") == "0"
    assert hours(stored, **where, LT_eventTime="2024-03-01T00:00:00.12345Z") == ""


def test_record_time_bounds_are_exact(stored):
    stored.capture(FULL)
    stamp = stored.events()[0]["recordTime"]
    just_after = stamp.replace("Z", "001Z")
    assert [hours(stored, GE_recordTime=stamp), hours(stored, LT_recordTime=stamp)] == [ALL, ""]
    assert [hours(stored, GE_recordTime=just_after), hours(stored, LT_recordTime=just_after)] == ["", ALL]


@pytest.mark.parametrize("prefix", ["a+b", "[é]", "a\\E$"])
def test_a_pattern_is_text_and_not_a_regex(stored, prefix):
    odd = event("Object", epcs("epcList", f"urn:epc:id:giai:{prefix}.1") + "<action>ADD</action>")
    stored.capture(document(odd, sighting()))
    assert len(stored.events(MATCH_epc=f"urn:epc:idpat:giai:{prefix}.*")) == 1
