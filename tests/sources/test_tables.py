"""Tables as loggers, scanners and spreadsheets save them."""

from datetime import date, datetime, time
from io import BytesIO

import pytest
from openpyxl import Workbook

from epcis_repo.model.errors import DocumentError
from epcis_repo.simulator.readers import sgtin_96
from tests.sources.devices import FRIDGE, LOGGER, batch_of, events_of
from tests.support.documents import epc, place

CLEAN = "Time,Temp (°C)\n2025-04-03 10:00:00,4.5\n2025-04-03 10:10:00,-1.25\n"
TIMES = ["2025-04-03T08:00:00.000Z", "2025-04-03T08:10:00.000Z"]
TEN, LATER = (datetime.fromisoformat(f"2025-04-03 10:{minute}") for minute in ("00", "10"))
SCANNER = {"format": "table", "readPoint": place(1), "timeZone": "UTC", "columns": {"time": "At", "epc": "Code"}}


def readings(body, **settings):
    events = events_of(body, LOGGER | settings)
    return [(each["eventTime"], each["sensorElementList"][0]["sensorReport"][0]["value"]) for each in events]


def workbook(*sheets):
    book = Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := BytesIO())
    return file.getvalue()


def test_a_row_of_readings_is_an_event():
    assert events_of(CLEAN, LOGGER)[0] == {
        "type": "ObjectEvent",
        "eventTime": TIMES[0],
        "eventTimeZoneOffset": "+02:00",
        "action": "OBSERVE",
        "bizStep": "sensor_reporting",
        "epcList": [],
        "sensorElementList": [
            {"sensorReport": [{"type": "Temperature", "value": 4.5, "uom": "CEL", "deviceID": FRIDGE}]}
        ],
    }


@pytest.mark.parametrize(
    ("body", "settings"),
    [
        (CLEAN.replace("\n", "\r\n").encode("utf-8-sig"), {}),
        (CLEAN.replace("\n", "\r"), {}),
        (CLEAN.replace(",", "\t").encode("utf-16"), {}),
        (CLEAN.encode("cp1252"), {"encoding": "windows-1252"}),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ","), {}),
        ('"Time","Temp (°C)"\n"2025-04-03 10:00","4,5"\n"2025-04-03 10:10","\N{MINUS SIGN}1,25"', {}),
        ("Logger report, fridge 2\nSerial;77\n\n,\n" + CLEAN.replace("\n2", "\n\n,\n2") + "End of report\n", {}),
        (CLEAN.upper().replace("TEMP (", " temp(").replace(",", " , "), {}),
        (CLEAN.replace("\n", ",,\n") + CLEAN.replace("\n", ",,\n"), {}),
        ("No|Temp (°C)|Time\n1|4.5 °C|03.04.2025 10:00\n2|-1.25°C|03.04.2025 10:10\n3|---|03.04.2025 10:20", {}),
        ("Time,Temp (°C)\n03/04/2025 10:00,4.5\n3/4/25 10:10,-1.25", {"dateOrder": "DMY"}),
        ("Time,Temp (°C)\n04/03/2025 10:00:00 AM,4.5\n4/3/2025 10:10 am,-1.25", {"dateOrder": "MDY"}),
        ("Time,Temp (°C)\n25/04/03 10:00,4.5\n2025-04-03T08:10:00Z,-1.25", {"dateOrder": "YMD"}),
        (
            "Day,Time,Temp (°C)\n2025-04-03,10:00,4.5\n2025-04-03,10:10:00,-1.25",
            {"columns": {"time": "time", "date": "day"}},
        ),
        (
            workbook([["Summary"]], [["Fridge"], [], [None, "TIME", "Temp (°C)"], [1, TEN, 4.5], [2, LATER, "-1,25"]]),
            {},
        ),
        (workbook(*([["Time", "Temp (°C)"], row] for row in ([TEN, 4.5], [LATER, -1.25]))), {}),
        (
            workbook([["Day", "Time", "Temp (°C)"], [TEN.date(), time(10), 4.5], [TEN, time(10, 10), -1.25]]),
            {"columns": {"time": "Time", "date": "Day"}},
        ),
    ],
    ids=range(17),
)
def test_a_table_as_people_save_it_gives_the_same_events(body, settings):
    assert events_of(body, LOGGER | settings) == events_of(CLEAN, LOGGER)


def test_a_spreadsheets_midnight_is_a_time():
    assert readings(workbook([["Time", "Temp (°C)"], [date(2025, 1, 2), 3]])) == [("2025-01-01T23:00:00.000Z", 3)]


@pytest.mark.parametrize(
    ("row", "settings", "cause"),
    [
        ("03/04/2025 10:00,4", {}, "row 3: 'Time': the order of day, month and year .* dateOrder"),
        ("2025-04-03 10:00,4", {"timeZone": None}, "row 3: 'Time': .* no time zone. Give the source a timeZone"),
        ("13/04/2025 10:00,4", {"dateOrder": "MDY"}, "row 3: .*not a possible time, with the dateOrder MDY"),
        ("2025-10-26 02:30,4", {}, "row 3: .* came twice .* timeZone"),
        ("2025-03-30 02:30,4", {}, "row 3: .* the clocks went forward"),
        ("2025-04-03,4", {}, "row 3: .* not a date with a time"),
        (",4", {}, "row 3: 'Time': there is no time"),
        ('2025-04-03 10:00,"1,234"', {}, r"row 3: 'Temp \(°C\)': .* decimalMark"),
        ("2025-04-03 10:00,4,5", {}, "row 3: it has more cells than the header"),
        ("2025-04-03 10:00,40 °F", {}, "row 3: .* not a number in CEL"),
        ("2025-04-03 10:00,Error", {}, "row 3: .* 'Error' is not a number"),
        ("2025-04-03 10:00,1e999", {}, "row 3: .* too large"),
        ('2025-04-03 10:00,"4\n2025-04-03 10:10,5', {}, "quotation mark is not closed"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_row_and_the_setting(row, settings, cause):
    with pytest.raises(DocumentError, match=cause):
        readings(f"A title\nTime,Temp (°C)\n{row}\n", **settings)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (CLEAN.replace("°C", "°F"), r"no header has the column 'Temp \(°C\)'. The likeliest header has 'Time', 'Temp"),
        ('Time;Temp (°C);Note\n03.06.2024 09:00;4;"\n03.06.2024 09:10;14;"\n', "a cell runs on"),
        (CLEAN.replace("Time", "Time,time"), "the column 'Time' twice"),
        (CLEAN.encode("cp1252"), "0xB0 .* give the source an encoding"),
        (workbook([["Time", "Temp (°C)"], [TEN, 4]])[:-200], "not a workbook"),
        (workbook([["Time", "Temp (°C)"], [], [TEN, "warm"]]), "sheet 'Sheet1', row 3"),
    ],
    ids=range(6),
)
def test_a_table_that_cannot_be_read_says_why(body, cause):
    with pytest.raises(DocumentError, match=cause):
        readings(body)


@pytest.mark.parametrize(
    ("values", "mark", "expected"),
    [
        ("1,234 2,5", None, [1.234, 2.5]),
        ("1,234 2.5", None, [1234, 2.5]),
        ("1.234 2", None, [1.234, 2]),
        ("1.234", ",", [1234]),
    ],
)
def test_other_rows_or_the_source_settle_the_decimal_mark(values, mark, expected):
    rows = [f"2025-04-03 10:0{number};{value}" for number, value in enumerate(values.split())]
    assert [value for _, value in readings("\n".join(["Time;Temp (°C)", *rows]), decimalMark=mark)] == expected


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize(
    ("local", "utc"),
    [
        ("01:30 02:00 02:30 02:00 02:30 03:00", "23:30 00:00 00:30 01:00 01:30 02:00"),
        ("01:00 02:00 02:00 03:00", "23:00 00:00 01:00 02:00"),
    ],
)
def test_the_order_of_rows_settles_the_hour_that_comes_twice(local, utc, is_reversed):
    rows = [f"2025-10-26 {each},{number}" for number, each in enumerate(local.split())]
    found = readings("\n".join(["Time,Temp (°C)", *(rows[::-1] if is_reversed else rows)]))
    assert [moment[11:16] for moment, _ in sorted(found, key=lambda each: each[1])] == utc.split()


def test_a_scanners_codes_are_read_in_any_form():
    codes = [epc(1), sgtin_96(2), "(01)09520001111112(10)L1(21)3", "E2801170", "095200010000000010"]
    [event] = events_of("\n".join(["At,Code", *(f"2025-01-01 10:00,{each}" for each in codes)]), SCANNER)
    assert set(event["epcList"]) == {
        *(epc(1), epc(2), "urn:epc:raw:32.xE2801170"),
        *("https://id.gs1.org/01/09520001111112/21/3", "https://id.gs1.org/00/095200010000000010"),
    }


def test_each_scan_of_a_product_counts():
    events = events_of("At,Code\n" + "2025-01-01 10:00,9520001111112\n" * 2, SCANNER)
    scan = [{"epcClass": "https://id.gs1.org/01/09520001111112", "quantity": 1}]
    assert [each["quantityList"] for each in events] == [scan, scan]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (95200010000000018, "lost its last digits"),
        ("9.52E+17", "not an EPC"),
        ("9520001111113", "check digit"),
        ("0109520001111117", "check digit"),
    ],
)
def test_a_code_that_a_spreadsheet_or_a_hand_has_spoilt_is_refused(code, cause):
    with pytest.raises(DocumentError, match=cause):
        events_of(workbook([["At", "Code"], [TEN, code]]), SCANNER)


def test_rows_that_are_left_out_are_named():
    [warning] = batch_of(
        CLEAN + "2025-04-03 10:20,N/A\n2025-04-03 10:30,\n", LOGGER | {"timeZone": "Asia/Tokyo"}
    ).warnings[:1]
    assert warning == "A row with no value was left out: 'row 4' (and 1 more like it)"
