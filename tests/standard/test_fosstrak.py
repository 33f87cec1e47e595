"""Replays Fosstrak's interoperability cases, at Fosstrak's own paths, adapted as their table says."""

import re
from collections import Counter
from datetime import datetime
from itertools import groupby

import pytest
from lxml import etree
from pymongo import MongoClient

from simulations.harness import server
from tests.support.api import Api
from tests.support.receiver import Receiver
from tests.support.shared import SHARED, assert_valid, needs_shared, table
from tests.support.soap import fault_of, send
from tests.support.waiting import eventually

pytestmark = needs_shared
FOLDER = SHARED / "fosstrak"
PARSER = etree.XMLParser(remove_comments=True)
CASES = {name: list(rows) for name, rows in groupby(table("fosstrak/cases.tsv"), lambda row: row["case"])}
# The mark that stands in for the time in a request: what was captured just before it.
MARKS = {"SE12": ["4"], "SE13": ["4"], "SE44": ["all but the last of 4", ""], "SE66": ["4", "5"]}


@pytest.fixture(scope="module")
def loaded(mongod_uri):
    with server(mongod_uri, "fosstrak") as running, MongoClient(mongod_uri) as client:
        api, marks = Api(running, client.fosstrak), {}

        def capture(root, mark):
            assert api.call("POST", "/epcis-repository/capture", data=etree.tostring(root)).status_code == 200
            marks[mark] = api.get().headers["EPCIS-Watermark"]

        for path in sorted(FOLDER.glob("capture/*")):
            root = etree.parse(path, PARSER).getroot()
            if path.name[0] == "4":
                (events := root.find("*/EventList")).remove(last := events[-1])
                capture(root, "all but the last of 4")
                events[:] = [last]
            capture(root, path.name[0])
        yield api, marks


def said(element):
    text = (element.text or "").strip()
    text = datetime.fromisoformat(text).timestamp() if element.tag == "eventTime" else text
    children = [said(child) for child in element if child.tag != "recordTime"]
    unordered = element.tag in ("VocabularyElement", "children", "VocabularyElementList", "VocabularyList")
    attributes = tuple(sorted((name, value) for name, value in element.items() if name[0] != "{"))
    return element.tag, attributes, text, tuple(sorted(children) if unordered else children)


def assert_same(case, got, expected):
    if (results := expected.xpath("descendant-or-self::*[local-name()='QueryResults']")) == []:
        assert got.tag == expected.tag
        if case != "SE67":
            assert (got.text or "").strip() == ("1.2" if case == "SE47" else (expected.text or "").strip())
            assert {each.text for each in got} == {each.text.strip() for each in expected}
        return
    [ours] = got.xpath("descendant-or-self::*[local-name()='QueryResults']")
    members = [[said(each) for each in root.xpath("resultsBody/*/*[*]")] for root in (ours, results[0])]
    assert members[0] == members[1] if case == "SE39" else Counter(members[0]) == Counter(members[1])
    assert ours.findtext("queryName") == results[0].findtext("queryName").strip()


def test_there_are_55_cases():
    assert len(CASES) == 55


@pytest.mark.parametrize("case", CASES)
def test_a_case(loaded, case):
    api, marks = loaded
    api.database.subscriptions.delete_many({})
    for number, row in enumerate(CASES[case]):
        request = etree.tostring(etree.parse(FOLDER / row["request"], PARSER).getroot()).decode()
        expected = row["expected"].split(";")
        calls_back = len(expected) > 1 or "is the callback" in row["notes"]
        if mark := MARKS.get(case, [""] * 3)[number]:
            old = r"(<initialRecordTime>)[^<]*" if case == "SE44" else r"(_recordTime</name>\s*<value[^>]*>)[^<]*"
            request = re.sub(old, rf"\g<1>{marks[mark]}", request)
        if calls_back or case == "SE48":
            request = re.sub(
                "<schedule>.*</schedule>", "<schedule><second>[0-59]</second></schedule>", request, flags=re.S
            )
        if case == "SE66":
            api.database.subscriptions.delete_many({})
        with Receiver() as receiver:
            request = re.sub("<dest>http://[^<]*", f"<dest>{receiver.url}", request)
            reply = send(api, request, "/epcis-repository/query")
            if expected[0].endswith("Exception"):
                assert fault_of(reply)[0] == expected[0]
                continue
            assert reply.status_code == 200, reply.text
            messages = [etree.fromstring(reply.content)[0][0]]
            if calls_back:
                messages.append(etree.fromstring(receiver.first().body))
            elif case == "SE48":
                since = {"controls.reportIfEmpty": False, "progress.since": {"$gt": datetime.fromisoformat(marks["8"])}}
                eventually(lambda since=since: api.database.subscriptions.find_one(since))
                assert receiver.deliveries == []
            for message, name in zip(messages[-len(expected) :], expected, strict=True):
                assert_valid(message)
                assert_same(case, message, etree.parse(FOLDER / name, PARSER).getroot())
