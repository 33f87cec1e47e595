"""GS1's schemas and the public samples. They are not ours to ship, so tests that need them skip without them."""

import csv
from functools import cache
from pathlib import Path

import pytest
from lxml import etree

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
GS1 = SHARED / "gs1"
needs_shared = pytest.mark.skipif(not GS1.is_dir(), reason="../shared, with GS1's schemas and the samples, is absent")


def samples(valid):
    """The manifest's rows for 1.x documents of events."""
    if not GS1.is_dir():
        return []
    with (SHARED / "samples/manifest.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    return [
        row
        for row in rows
        if row["syntax"] == "xml"
        and row["version"].startswith("1")
        and row["root"] != "EPCISMasterDataDocument"
        and "Exception" not in row["path"]  # a subscription's report of a failure
        and (row["valid"] == "yes") == valid
    ]


def content(row):
    return (SHARED / "samples" / row["path"]).read_bytes()


@cache
def gs1_schema():
    return etree.XMLSchema(etree.parse(GS1 / "1.2/EPCglobal-epcis-query-1_2.xsd"))


@cache
def our_schema():
    return etree.XMLSchema(etree.parse(ROOT / "schemas/epcis-1.2-query.xsd"))


def assert_valid(xml):
    """By our XSD, and by GS1's where it is at hand."""
    root = etree.fromstring(xml, etree.XMLParser(huge_tree=True)) if isinstance(xml, bytes) else xml
    our_schema().assertValid(root)
    if GS1.is_dir():
        gs1_schema().assertValid(root)
