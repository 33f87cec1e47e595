"""Our XSDs and GS1's give the same verdicts."""

from collections import Counter
from copy import deepcopy
from random import Random

import pytest
import xmlschema
from lxml import etree

from epcis_repo.model.errors import DocumentError, SetupError
from tests.support.documents import FULL, OUT_OF_ORDER, read
from tests.support.shared import GS1, ROOT, SHARED, gs1_schema, needs_shared, our_schema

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
        if not (etree.QName(root).namespace or "").endswith(":2"):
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
    verdicts = {path: (our_schema()(root), gs1_schema()(root)) for path, root in documents()}
    assert [path for path, (ours, theirs) in verdicts.items() if ours != theirs] == []
    assert len(set(verdicts.values())) == 2 and len(verdicts) > 150


@needs_shared
def test_the_verdicts_agree_on_seeded_mutations():
    random, verdicts = Random(12), Counter()
    seeds = [root for _, root in documents() if gs1_schema()(root) and 3 < len(list(root.iter())) < 400]
    seeds += [etree.fromstring(FULL, etree.XMLParser(remove_comments=True))] * 20
    for _ in range(15_000):
        root = deepcopy(random.choice(seeds))
        mutate(root, random)
        verdict = gs1_schema()(root)
        assert our_schema()(root) == verdict, etree.tostring(root).decode()
        verdicts[verdict] += 1
    assert min(verdicts[True], verdicts[False]) > 3000


def test_a_second_validator_agrees_with_libxml2():
    schema = xmlschema.XMLSchema(ROOT / "schemas/epcis-1.2-query.xsd")
    assert schema.is_valid(FULL.decode())
    assert not schema.is_valid(OUT_OF_ORDER)


@needs_shared
def test_gs1s_own_files_can_be_the_judge():
    assert read(FULL, schema_dir=GS1 / "1.2") == read(FULL)
    with pytest.raises(DocumentError):
        read(OUT_OF_ORDER, schema_dir=GS1 / "1.2")


def test_a_folder_without_the_schemas_is_explained(tmp_path):
    with pytest.raises(SetupError, match=r"has no \.xsd file for the namespace"):
        read(FULL, schema_dir=tmp_path)
