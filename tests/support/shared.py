"""GS1's schemas and the public samples. They are not ours to ship, so tests that need them skip without them."""

import csv
import json
from functools import cache
from pathlib import Path

import jsonschema_rs
import pytest
from lxml import etree

from epcis_repo.formats.jsonld.schema import SCHEMA

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
GS1 = SHARED / "gs1"
needs_shared = pytest.mark.skipif(not GS1.is_dir(), reason="../shared, with GS1's schemas and the samples, is absent")


def table(path):
    if not GS1.is_dir():
        return []
    with (SHARED / path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def samples(valid):
    """The manifest's rows, but for two subscriptions' reports of a failure, which hold nothing to capture."""
    rows = table("samples/manifest.tsv")
    return [row for row in rows if "Exception" not in row["path"] and (row["valid"] == "yes") == valid]


def invalid_samples(outcome):
    """Those that repair must leave "repaired", or "refused". Each row also has the line of the first fault."""
    with Path(__file__).with_name("invalid_samples.tsv").open(encoding="utf-8") as file:
        pinned = {row["path"]: row for row in csv.DictReader(file, delimiter="\t")}
    rows = [row | pinned[row["path"]] for row in samples(valid=False)]
    return [row for row in rows if row["outcome"] == outcome]


def content(row):
    return (SHARED / "samples" / row["path"]).read_bytes()


def _both(folder, *names):
    """One schema for documents of events, of query results and of master data."""
    imports = "".join(
        f'<import namespace="{etree.parse(folder / name).getroot().get("targetNamespace")}" '
        f'schemaLocation="{(folder / name).as_uri()}"/>'
        for name in names
    )
    return etree.XMLSchema(etree.fromstring(f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}</schema>'))


@cache
def gs1_schema(version="1.2"):
    pattern = "EPCglobal-epcis-{}-1_2.xsd" if version == "1.2" else "epcglobal-epcis-{}-2_0.xsd"
    return _both(GS1 / version, pattern.format("query"), pattern.format("masterdata"))


@cache
def our_schema(version="1.2"):
    return _both(ROOT / "schemas", f"epcis-{version}-query.xsd", f"epcis-{version}-masterdata.xsd")


@cache
def json_schema(whose):
    schema = SCHEMA if whose == "ours" else json.loads((GS1 / "2.0/epcis-json-schema.json").read_text())
    return jsonschema_rs.validator_for(schema, validate_formats=True)


def version_of(root):
    return "2.0" if (etree.QName(root).namespace or "").endswith(":2") else "1.2"


def assert_valid(sent):
    """By our schema for its syntax, and by GS1's where it is at hand."""
    if isinstance(sent, bytes) and sent.startswith(b"{"):
        for whose in ("ours", "GS1's")[: 1 + GS1.is_dir()]:
            assert [
                f"{e.instance_path}: {e.message[:200]}" for e in json_schema(whose).iter_errors(json.loads(sent))
            ] == []
        return
    root = etree.fromstring(sent, etree.XMLParser(huge_tree=True)) if isinstance(sent, bytes) else sent
    for schema in (our_schema, gs1_schema)[: 1 + GS1.is_dir()]:
        schema(version_of(root)).assertValid(root)
