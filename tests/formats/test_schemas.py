"""Our schemas and GS1's give the same verdicts."""

import json
from collections import Counter
from copy import deepcopy
from random import Random

import pytest
import xmlschema
from lxml import etree

from epcis_repo.model.errors import DocumentError, SetupError
from tests.support.documents import FULL, FULL_JSON, OUT_OF_ORDER, read
from tests.support.shared import GS1, ROOT, SHARED, gs1_schema, json_schema, needs_shared, our_schema, version_of

NAMES = [
    "extension",
    "baseExtension",
    "epcList",
    "epc",
    "action",
    "quantity",
    "ilmd",
    "id",
    "sourceList",
    "parentID",
    "eventID",
    "bogus",
    "{urn:x}own",
]
TEXTS = ["", "x y", "-1", "1.5", "99999999999", "ADD", "2024-01-01T00:00:00", "true", "%zz"]


def documents():
    parser = etree.XMLParser(remove_comments=True, remove_pis=True)
    for path in sorted(SHARED.rglob("*.xml")):
        try:
            root = etree.parse(path, parser).getroot()
        except etree.XMLSyntaxError:
            continue
        yield path, root


def mutate(root, random):
    element = random.choice(list(root.iter())[1:])
    parent = element.getparent()
    match random.randrange(9):
        case 0:
            parent.remove(element)
        case 1:
            element.addnext(deepcopy(element))
        case 2:
            parent.insert(random.randrange(len(parent)), element)
        case 3:
            element.tag = random.choice(NAMES)
        case 4:
            element.text = random.choice(TEXTS)
        case 5:
            element.insert(random.randint(0, len(element)), etree.Element(random.choice(NAMES)))
        case 6:
            random.choice([element, root]).set(
                random.choice(["type", "id", "other", "{urn:x}own"]), random.choice(TEXTS)
            )
        case 7:
            random.choice([element, root]).attrib.clear()
        case 8:
            element[:] = []


@needs_shared
def test_the_verdicts_agree_on_every_sample():
    verdicts = {
        path: (our_schema(version_of(root))(root), gs1_schema(version_of(root))(root)) for path, root in documents()
    }
    assert [path for path, (ours, theirs) in verdicts.items() if ours != theirs] == []
    assert len(set(verdicts.values())) == 2 and len(verdicts) > 150


@needs_shared
@pytest.mark.parametrize("version", ["1.2", "2.0"])
@pytest.mark.slow
def test_the_verdicts_agree_on_seeded_mutations(version):
    random, verdicts = Random(12), Counter()
    seeds = [root for _, root in documents() if gs1_schema(version)(root) and 3 < len(list(root.iter())) < 400]
    seeds += [etree.fromstring(FULL, etree.XMLParser(remove_comments=True))] * 20 * (version == "1.2")
    for _ in range(15_000):
        root = deepcopy(random.choice(seeds))
        mutate(root, random)
        verdict = gs1_schema(version)(root)
        assert our_schema(version)(root) == verdict, etree.tostring(root).decode()
        verdicts[verdict] += 1
    assert min(verdicts[True], verdicts[False]) > 3000


def test_a_second_validator_agrees_with_libxml2():
    schema = xmlschema.XMLSchema(ROOT / "schemas/epcis-1.2-query.xsd")
    assert schema.is_valid(FULL.decode())
    assert not schema.is_valid(OUT_OF_ORDER)


@needs_shared
def test_gs1s_own_files_can_be_the_judge():
    assert read(FULL, schema_dir=GS1 / "1.2") == read(FULL)
    assert read(FULL_JSON, schema_dir=GS1 / "2.0") == read(FULL_JSON)
    with pytest.raises(DocumentError):
        read(OUT_OF_ORDER, schema_dir=GS1 / "1.2")


def test_a_folder_without_the_schemas_is_explained(tmp_path):
    with pytest.raises(SetupError, match=r"has no \.xsd file for EPCIS"):
        read(FULL, schema_dir=tmp_path)


KEYS = [
    "epcList",
    "ilmd",
    "action",
    "parentID",
    "quantityList",
    "transformationID",
    "type",
    "id",
    "set",
    "own",
    "x:own",
]
VALUES = [
    None,
    "",
    "x y",
    "a:b",
    "ADD",
    "DELETE",
    "urn:epcglobal:cbv:bizstep:x",
    "https://gs1.org/voc/X",
    1,
    [],
    {},
    ["a:b"] * 2,
]


def mutate_json(data, random):
    holders, unseen = [], [data]
    while unseen:
        holders.append(holder := unseen.pop())
        inner = holder.values() if isinstance(holder, dict) else holder
        unseen += [each for each in inner if each and isinstance(each, dict | list)]
    holder = random.choice(holders)
    key = random.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
    change = random.randrange(3)
    if change == 0:
        del holder[key]
    else:
        holder[random.choice(KEYS) if change == 1 and isinstance(holder, dict) else key] = random.choice(VALUES)


@needs_shared
@pytest.mark.slow
def test_the_json_verdicts_agree_on_every_sample_and_on_seeded_mutations():
    random, verdicts = Random(12), Counter()
    ours, theirs = json_schema("ours").is_valid, json_schema("GS1's").is_valid
    texts = [path.read_bytes() for path in sorted((SHARED / "samples").rglob("*.json*"))]
    assert len(texts) > 100 and [ours(json.loads(text)) for text in texts] == [
        theirs(json.loads(text)) for text in texts
    ]
    seeds = [text for text in texts if len(text) < 8000 and theirs(json.loads(text))] + [FULL_JSON] * 10
    for _ in range(15_000):
        mutate_json(data := json.loads(random.choice(seeds)), random)
        if ours(data) != theirs(data):  # GS1's leaves this field unchecked in three of the five types
            errors = [error.instance_path for error in json_schema("ours").iter_errors(data)]
            assert errors and all("persistentDisposition" in path for path in errors), json.dumps(data)
        verdicts[theirs(data)] += 1
    assert min(verdicts[True], verdicts[False]) > 3000
