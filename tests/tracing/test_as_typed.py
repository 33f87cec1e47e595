"""The routes beyond the standard take identifiers and times as people give them. The standard's own do not."""

from urllib.parse import quote

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from tests.model.test_as_typed import GTIN, HEX, ITEM, LOT
from tests.tracing.stories import amounts, outline, seen, tell, there


@pytest.fixture
def told(api):
    tell(
        api,
        seen(1, "2", "ADD"),
        seen(5, "2", bizStep="shipping"),
        seen(7, [], **there(1, quantityList=amounts(LOT, 9))),
    )
    return api


def asked(api, text, what, **parameters):
    return api.call("GET", f"/epcs/{quote(text, '')}/{what}", params=parameters)


@pytest.mark.parametrize("text", [f"(01){GTIN}(10)L1(21)2", f"]d201{GTIN}212\x1d10L1", HEX])
def test_a_trace_and_a_recall_take_a_barcode_and_a_tag(told, text):
    assert outline(asked(told, text, "trace").json()["steps"]) == "1 5"
    assert [row["depth"] for row in asked(told, text, "recall").json()["objects"]] == [0]


def test_a_barcode_with_no_serial_number_names_its_lot(told):
    assert [row["quantity"] for row in asked(told, f"(01){GTIN}(10)L1", "recall").json()["objects"]] == [9]


def test_a_slip_gives_no_confident_empty_answer(told):
    slip = f"(01){GTIN[:-1]}7(21)2"
    assert "check digit" in asked(told, slip, "trace").json()["detail"]
    recall = asked(told, slip, "recall").json()
    assert recall["known"] is False and "check digit" in recall["warnings"][0]


def test_a_date_and_a_time_as_the_page_prints_it(told):
    span = {"from": "2024-01-01 00:00:02", "to": "2024-01-02"}
    assert outline(asked(told, ITEM, "trace", **span).json()["steps"]) == "5"
    assert [row["quantity"] for row in told.call("GET", "/shipped", params=span).json()["shipped"]] == [1]
    arguments = ["query", "--url", told.url, "--from", span["from"], "--to", span["to"]]
    assert CliRunner().invoke(main, arguments).output.endswith("2 events.\n")
    assert told.get(GE_eventTime="2024-01-01").status_code == 400
