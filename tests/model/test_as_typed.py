"""Identifiers and times as people give them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.identifiers.digital_link import as_link, canonical
from epcis_repo.model.query.values import parse_typed_time
from epcis_repo.model.times import format_utc

ITEM, LOT = "urn:epc:id:sgtin:9520001.011111.2", "urn:epc:class:lgtin:9520001.011111.L1"
PRODUCT, CASE = "urn:epc:idpat:sgtin:9520001.011111.*", "urn:epc:id:sscc:9520001.0000000001"
GTIN, SSCC = "09520001111112", as_link(CASE)[-18:]
# An SGTIN-96: its header, filter and partition, then the company prefix, the item and the serial number.
HEX = f"{int(f'{0x30:08b}{3:03b}{5:03b}{9520001:024b}{11111:020b}{2:038b}', 2):024X}"


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (f"(01){GTIN}(21)2", [ITEM]),
        (f" (01) {GTIN} (17) 270100 (10) L1 (21) 2\r\n", [ITEM, LOT]),
        (f"(01){GTIN}(10)L1", [LOT]),
        (f"(01){GTIN}(21)a/%41", ["urn:epc:id:sgtin:9520001.011111.a%2F%2541"]),
        (f"]d201{GTIN}212\x1d10L1", [ITEM, LOT]),
        (f"01{GTIN}10L1<GS>212", [ITEM, LOT]),
        (f"^01{GTIN}10L1^212", [ITEM, LOT]),
        (f"(00){SSCC}(02){GTIN}(37)12(10)L1", [CASE, LOT]),
        (f"]C100{SSCC}", [CASE]),
        (SSCC, [CASE]),
        (f"{SSCC[0]} {SSCC[1:8]} {SSCC[8:]}", [CASE]),
        (GTIN, [PRODUCT]),
        (f"]E0{GTIN[1:]}", [PRODUCT]),
        ("urn:epc:tag:sgtin-96:3.9520001.011111.2", [ITEM]),
        ("urn:epc:tag:sgtin-96:[att=x01]:3.9520001.011111.2", [ITEM]),
        (HEX, [ITEM]),
        (f"3000{HEX}", [ITEM]),
        ("0x" + HEX.lower(), [ITEM]),
        (" ".join(HEX[at : at + 4] for at in range(0, 24, 4)), [ITEM]),
        ("SGTIN 9520001.011111.2", [ITEM]),
        ("LGTIN 9520001.011111.L1", [LOT]),
        (f'"{ITEM.upper()}"', [ITEM]),
        (f"id.gs1.org/01/{GTIN}/21/2", [ITEM]),
        (f"]Q1https://example.com/01/{GTIN}/21/2", [ITEM]),
        (f"{ITEM}'", [f"{ITEM}'"]),
        ("L1", []),
        ("Munich plant", []),
        ("12345", []),
    ],
)
def test_what_it_names(text, meant):
    assert list(map(as_link, identifiers_in(text))) == list(map(as_link, meant))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"(01){GTIN[:-1]}7(21)2", "check digit 7, and 2 is due"),
        (GTIN[:-1] + "7", "the GTIN"),
        ("(01)952(21)2", "cannot be read as a GS1 barcode"),
        ("(10)L1", "names no object"),
        ("E28011606000020A1B2C3D4E", "the chip's own ID"),
        ("urn:epc:tag:sgtin-96:3.95", "is not a tag URI"),
        ("urn:epc:id:sgtin:9520001.011111", "needs 3 parts"),
    ],
)
def test_a_slip_is_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        identifiers_in(text)


@given(st.binary(min_size=12, max_size=30).map(bytes.hex), st.sampled_from(["", "30", "31", "36", "3A", "(01)", "01"]))
def test_nothing_else_goes_wrong(digits, start):
    try:
        assert all(":" in each for each in identifiers_in(start + digits))
    except ValueError as error:
        assert any(words in str(error) for words in ("not the hex", "barcode", "check digit"))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2024-05-02", "2024-05-02T00:00:00.000Z"),
        ("2024-05-02 07:15:30", "2024-05-02T07:15:30.000Z"),
        ("2024-05-02 07:15", "2024-05-02T07:15:00.000Z"),
        ("2024-05-02T07:15:00 02:00", "2024-05-02T05:15:00.000Z"),  # the + of a URL
        ("2024-05-02T07:15:00.25-01:00", "2024-05-02T08:15:00.250Z"),
        ("2 May 2024", "2024-05-02T00:00:00.000Z"),
    ],
)
def test_a_time(text, meant):
    assert format_utc(parse_typed_time(text).utc) == meant


@pytest.mark.parametrize("text", ["02/05/2024", "yesterday", "2024-02-30", "2024"])
def test_what_is_no_one_time_is_refused(text):
    with pytest.raises(ValueError, match="is not a"):
        parse_typed_time(text)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (f"(01){GTIN}(21)A(B)C", f"https://id.gs1.org/01/{GTIN}/21/A(B)C"),
        (f"HTTPS://ID.GS1.ORG/01/{GTIN}/21/a", f"https://id.gs1.org/01/{GTIN}/21/a"),
        ("urn:EPC:ID:SGTIN:9520001.011111.A", "urn:epc:id:sgtin:9520001.011111.A"),
    ],
)
def test_a_serial_number_is_kept_whole_and_as_it_is(text, meant):
    assert identifiers_in(text) == [canonical(meant)]


def test_a_barcode_with_a_digit_too_many_is_not_cut_short():
    with pytest.raises(ValueError, match="does not take"):
        identifiers_in(f"(01){GTIN}7(21)2")


@pytest.mark.parametrize(
    ("urn", "link"),
    [
        ("urn:epc:id:sgtin:9520001.011111.A1", f"https://id.gs1.org/01/{GTIN}/21/A1"),
        ("urn:epc:id:sgtin:9520001.011111.A.1", f"https://id.gs1.org/01/{GTIN}/21/A.1"),
        ("urn:epc:id:sgtin:9520001.011111.%2F.1", f"https://id.gs1.org/01/{GTIN}/21/%2F.1"),
        ("urn:epc:id:sgtin:9520001.011111.\xe9", f"https://id.gs1.org/01/{GTIN}/21/%C3%A9"),
        ("urn:epc:id:sgtin:9520001.011111", "urn:epc:id:sgtin:9520001.011111"),
        ("urn:epc:id:sgtin:9520001.0111.7", "urn:epc:id:sgtin:9520001.0111.7"),
    ],
)
def test_the_items_of_one_product_each_get_their_own_link(urn, link):
    assert as_link(urn) == link
