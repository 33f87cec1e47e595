"""A table's CSV has the rows of its JSON, and says so itself if it is incomplete."""

import csv
import io
import threading
from decimal import Decimal

import msgspec
import pytest
from aiohttp.test_utils import make_mocked_request

from epcis_repo.formats.csv import INCOMPLETE
from epcis_repo.formats.jsonld.documents import encode
from epcis_repo.web.helpers import large_table_reply, table_reply
from tests.sensors.asking import caught_up
from tests.support.documents import json_document, observation, place

COLUMNS = ("epc", "onHand", "doubts")
AS_CSV, AS_JSON = "/?format=csv", "/"


class Held(msgspec.Struct, rename="camel", omit_defaults=True):
    epc: str
    on_hand: Decimal | None = None
    doubts: tuple[str, ...] = ()


def table_in(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def table_of(**body):
    return table_in(table_reply(make_mocked_request("GET", AS_CSV), body, "rows", COLUMNS, {}).text)


def test_structs_and_dicts_give_the_same_rows():
    rows = [Held("=a", Decimal("-2.50"), ("+one.", "two.")), Held("b")]
    expected = [list(COLUMNS), ["'=a", "-2.50", "'+one. two."], ["b", "", ""]]
    assert table_of(rows=rows, truncated=False, warnings=[]) == expected
    assert table_of(rows=msgspec.to_builtins(rows, builtin_types=[Decimal])) == expected


@pytest.mark.parametrize(
    ("remarks", "note"),
    [
        ({"truncated": True, "warnings": ['Too "many",\nreally.']}, f'{INCOMPLETE} Too "many",\nreally.'),
        ({"truncated": True}, INCOMPLETE),
        ({"truncated": False, "warnings": ["One.", "Two."]}, "One. Two."),
    ],
)
def test_the_file_has_the_replys_warnings_and_no_more_rows(remarks, note):
    headings = [*COLUMNS, "warning"]
    assert table_of(rows=[Held("a"), Held("b")], **remarks) == [headings, ["a", "", "", note], ["b", "", "", ""]]
    assert table_of(rows=[], **remarks) == [headings, ["", "", "", note]]


def test_an_empty_table_with_no_warning_has_only_its_headings():
    assert table_of(rows=[], warnings=[]) == [list(COLUMNS)]


@pytest.mark.parametrize("count", [2001, 4000, 4002])
async def test_a_long_table_is_written_whole_and_off_the_event_loop(count):
    threads = set()

    class Watched(list):
        def __getitem__(self, index):
            threads.add(threading.current_thread())
            return super().__getitem__(index)

    rows = [Held(str(number), Decimal(number)) for number in range(count)]
    body = {"before": {"a": []}, "rows": Watched(rows), "warnings": []}
    as_json = await large_table_reply(make_mocked_request("GET", AS_JSON), body, "rows", COLUMNS, {})
    as_csv = await large_table_reply(make_mocked_request("GET", AS_CSV), body, "rows", COLUMNS, {})
    assert as_json.body == encode(body | {"rows": rows})
    assert [row[0] for row in table_in(as_csv.text)[1:]] == [each.epc for each in rows]
    assert threads and threading.current_thread() not in threads


def test_one_page_of_a_listing_says_that_more_follow(api):
    reading = [{"sensorReport": [{"type": "Temperature", "value": 4, "uom": "CEL"}]}]
    api.capture(json_document(*(observation(n, readPoint={"id": place(n)}, sensorElementList=reading) for n in (1, 2))))
    caught_up(api)
    _, row = table_in(api.call("GET", "/sensors/series?format=csv&perPage=1").text)
    assert row[-1].startswith(INCOMPLETE) and INCOMPLETE not in api.call("GET", "/sensors/series?format=csv").text
