from datetime import UTC, datetime

import pytest

from epcis_repo.model.events.event import XMLNS, XSD, XSI, Attribute, Field
from epcis_repo.model.events.extension_values import typed_values
from epcis_repo.model.sensors.geo import Position
from epcis_repo.model.times import NoZoneError, parse_instant


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("t", " 21 ", [21]),
        ("t", "-3.25e1", [-32.5]),
        ("t", "4.5, 5, 5.25", [4.5, 5, 5.25]),
        ("t", "4.5,5,5.25", [4.5, 5, 5.25]),
        ("t", "1;2", [1, 2]),
        ("t", "37.5, 127.0", [37.5, 127.0]),
        ("t", "2024-05-02T09:00:00+02:00", [datetime(2024, 5, 2, 7, tzinfo=UTC)]),
        ("GPS", "37.5, 127.0", [Position(37.5, 127.0)]),
        ("GPS", "37.5, 127.0; -1.25, -2.5", [Position(37.5, 127.0), Position(-1.25, -2.5)]),
        ("t", "geo:1.5,-2.5", [Position(1.5, -2.5)]),
        ("t", "33°30'00.0\"S 70°15'00\"W, 1.5N 2.5E", [Position(-33.5, -70.25), Position(1.5, 2.5)]),
    ],
)
def test_plain_text_gives_typed_values(name, text, values):
    found = typed_values(Field("urn:x", name, text))
    assert [(type(value), value) for value in found] == [(type(value), value) for value in values]


@pytest.mark.parametrize(
    "text",
    [
        "28,5",
        "1,234",
        "1,234,567.5",
        "1.234,5",
        "007",
        "NaN",
        "1e999",
        "9" * 20,
        "9" * 5000,
        "1_000",
        "\u0663",
        "1, x",
        "",
    ],
)
def test_ambiguous_or_impossible_numbers_stay_text(text):
    assert not typed_values(Field("urn:x", "t", text))


@pytest.mark.parametrize("text", ["91.0, 10.0", "10.0, 181.0", "10°61'00\"N 1°00'00\"E", "1.5, 2.5, 3.5", "3, 14"])
def test_impossible_positions_stay_text(text):
    assert not typed_values(Field("urn:x", "GPS", text))


@pytest.mark.parametrize(
    ("kind", "text", "values"), [("string", "5", []), ("int", "007", [7]), ("boolean", "1", [True])]
)
def test_a_declared_type_overrules_the_guess(kind, text, values):
    attributes = (Attribute(XMLNS, "x", XSD), Attribute(XSI, "type", f"x:{kind}"))
    assert list(typed_values(Field("urn:x", "t", text, attributes))) == values


def test_a_time_keeps_its_text_and_its_nanoseconds():
    instant = parse_instant("2024-05-02T13:00:00.123456789+05:45")
    assert instant.text == "2024-05-02T13:00:00.123456789+05:45"
    assert (instant.utc, instant.nanosecond) == (datetime(2024, 5, 2, 7, 15, 0, 123456, UTC), 789)


def test_hour_24_is_the_next_midnight():
    assert parse_instant("2024-12-31T24:00:00Z").utc == datetime(2025, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    "text", ["2024-02-30T00:00:00Z", "2024-05-02", "0001-01-01T00:00:00+01:00", "2024-01-01T24:01:00Z"]
)
def test_an_impossible_time_is_named(text):
    with pytest.raises(ValueError, match=text[:10]):
        parse_instant(text)


def test_a_time_needs_a_zone():
    with pytest.raises(NoZoneError):
        parse_instant("2024-05-02T07:15:00")
