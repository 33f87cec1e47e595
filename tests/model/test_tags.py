"""A tag's URI or hex in an event is the object whose EPC it holds."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epcis_repo.model.identifiers.tags import untagged
from epcis_repo.store.events.business_keys import implied_keys
from tests.support.documents import document, epcs, event, json_document, observation, packing, read

ITEM = "urn:epc:id:sgtin:0614141.812345.6789"
HEX = "3074257BF7194E4000001A85"
TAG = "urn:epc:tag:sgtin-96:3.0614141.812345.6789"
PALLET, PALLET_TAG = "urn:epc:id:sscc:0614141.1234567890", "urn:epc:tag:sscc-96:3.0614141.1234567890"
FORMS = [
    TAG,
    "urn:epc:tag:sgtin-198:0.0614141.812345.6789",
    "urn:epc:tag:[att=x01]:sgtin-96:3.0614141.812345.6789",
    f"urn:epc:raw:96.x{HEX}",
    f"urn:epc:raw:[umi=1]:96.x{HEX}",
    f"urn:epc:raw:96.{int(HEX, 16)}",
    HEX,
    f"0x{HEX.lower()}",
    f"3000{HEX}",
]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_epc(form):
    assert untagged(form) == ITEM


@pytest.mark.parametrize(
    "other",
    [ITEM, "", "urn:epc:tag:sgtin-96:3.1", "urn:epc:raw:96.xZ", f"urn:epc:raw:96.xA1.x{HEX}", "E2" + HEX[2:], "0" * 24],
)
def test_anything_else_is_left_as_it_is(other):
    assert untagged(other) == other


@settings(max_examples=500)
@given(st.sampled_from(["", "urn:epc:raw:96.x"]), st.integers(0x2C, 0x41), st.binary(max_size=30))
def test_any_bits_give_an_epc_or_are_left(start, header, rest):
    text = f"{start}{header:X}{rest.hex()}"
    assert untagged(text) == text or untagged(text).startswith("urn:epc:id:")


def test_a_tag_has_the_keys_of_its_epc_and_of_its_lot():
    [made], _ = read(json_document(observation(epcList=[TAG], action="ADD", ilmd={"v:lot": "A"})))
    assert implied_keys(made) == ["e:sgtin:0614141.812345.6789", "L=A", "l=https://id.gs1.org/01/80614141123458/10/A"]
    [ended, emptied], _ = read(
        document(
            event("Object", f"{epcs('epcList', HEX)}<action>DELETE</action>"), packing(PALLET_TAG, [], action="DELETE")
        )
    )
    assert implied_keys(ended) == ["e:sgtin:0614141.812345.6789", "x:sgtin:0614141.812345.6789"]
    assert implied_keys(emptied) == ["p:sscc:0614141.1234567890", "x:sscc:0614141.1234567890"]


def test_an_epc_finds_its_tags_in_their_roles_and_they_come_back_as_sent(api):
    raw = f"urn:epc:raw:96.x{HEX}"
    making = event("Transformation", epcs("inputEPCList", raw) + epcs("outputEPCList", PALLET_TAG))
    api.capture(
        document(packing(PALLET_TAG, [HEX]), making, event("Object", f"{epcs('epcList', TAG)}<action>ADD</action>"))
    )

    def found(**parameters):
        return sorted(each["type"].removesuffix("Event") for each in api.events(**parameters))

    assert found(MATCH_epc=ITEM) == found(MATCH_epc="urn:epc:idpat:sgtin:0614141.*.*") == ["Aggregation", "Object"]
    assert found(MATCH_parentID=PALLET) == ["Aggregation"] and found(MATCH_parentID=ITEM) == []
    assert found(MATCH_inputEPC=ITEM) == found(MATCH_outputEPC=PALLET) == ["Transformation"]
    assert found(MATCH_anyEPC=TAG) == ["Object"] and len(found(about=TAG)) == 3
    returned = api.xml().decode()
    assert ITEM not in returned and all(f"<epc>{each}</epc>" in returned for each in (HEX, TAG, raw))
