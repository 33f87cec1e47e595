"""MongoDB's answers to seeded random queries, against the standard's rules applied to plain dictionaries."""

import operator
import re
from fractions import Fraction
from random import Random

import pytest

from tests.support.documents import V, at, json_document, master_data, observation

COMPARE = {"EQ": operator.eq, "GT": operator.gt, "GE": operator.ge, "LT": operator.lt, "LE": operator.le}
ITEMS = {"9520001.011111": "09520001111112", "9520001.022222": "09520001222221", "9520002.011111": "09520002111111"}
# Each identifier is a tuple, with its spellings.
EPCS = {
    (*item.split("."), serial): [f"urn:epc:id:sgtin:{item}.{serial}", f"https://id.example.com/01/{gtin}/21/{serial}"]
    for item, gtin in ITEMS.items()
    for serial in ("1", "12")
}
PLACES = {
    n: [f"urn:epc:id:sgln:9520001.00001.{n}", f"https://id.gs1.org/414/9520001000010/254/{n}"] for n in range(1, 6)
}
CHILDREN = {1: [2, 3], 3: [4]}
STEPS = {
    w: [w, f"urn:epcglobal:cbv:bizstep:{w}", f"https://ref.gs1.org/cbv/BizStep-{w}"] for w in ("shipping", "packing")
}
MEANING = {
    output_format: key
    for table in (EPCS, PLACES, STEPS)
    for key, representations in table.items()
    for output_format in representations
}
IN_BASE = {
    "CEL": lambda x: x,
    "FAH": lambda x: (x - 32) * Fraction(5, 9),
    "KGM": lambda x: x,
    "GRM": lambda x: x / 1000,
}
KIND = {"CEL": "heat", "FAH": "heat", "KGM": "mass", "GRM": "mass"}
NUMBERS = [0, 2, 5, 32, 41, 2000, 5000]
VALUES = [2, 5, 5.5, "5", "05", "5.0", "red", "", at(3), at(7)]
LISTS = {
    "epc": ["epcList", "childEPCs"],
    "parentID": ["parentID"],
    "inputEPC": ["inputEPCList"],
    "outputEPC": ["outputEPCList"],
}
SCOPES = {
    "": lambda e: [e],
    "ILMD_": lambda e: [e.get("ilmd", {})],
    "ERROR_DECLARATION_": lambda e: [e.get("errorDeclaration", {})],
    "readPoint_": lambda e: [e.get("readPoint", {})],
    "SENSORELEMENT_": lambda e: e.get("sensorElementList", []),
    "SENSORREPORT_": lambda e: [r for each in e.get("sensorElementList", []) for r in each["sensorReport"]],
}


class Maker:
    def __init__(self, seed):
        self.random = Random(seed)
        self.pick = self.random.choice

    def as_written(self, table):
        return self.pick(self.pick(list(table.values())))

    def some(self, make):
        return [make() for _ in range(self.random.randint(1, 2))]

    def extensions(self, depth=0):
        def value():
            return self.extensions(depth + 1) if depth < 2 and self.random.random() < 0.3 else self.pick(VALUES)

        return {
            key: self.pick([value, lambda: self.some(value)])() for key in ("v:a", "v:b") if self.random.random() < 0.6
        }

    def event(self, number):
        pick, as_written = self.pick, self.as_written

        def epcs():
            return list(set(self.some(lambda: as_written(EPCS))))

        def report():
            return {
                "type": pick(["Temperature", "Mass"]),
                "value": pick(NUMBERS),
                "uom": pick(list(KIND)),
                **self.extensions(),
            }

        kinds = [
            {"epcList": epcs(), "action": "ADD", "ilmd": self.extensions()},
            {
                "epcList": None,
                "quantityList": self.some(
                    lambda: {"epcClass": "a:b", "quantity": pick(NUMBERS), "uom": pick(["KGM", "GRM"])}
                ),
            },
            {"type": "AggregationEvent", "epcList": None, "parentID": as_written(EPCS), "childEPCs": epcs()},
            {
                "type": "TransformationEvent",
                "epcList": None,
                "action": None,
                "inputEPCList": epcs(),
                "outputEPCList": epcs(),
            },
        ]
        optional = {
            "bizStep": pick(list(STEPS)),
            "readPoint": {"id": as_written(PLACES), **self.extensions()},
            "sourceList": self.some(lambda: {"type": pick(["location", "owning_party"]), "source": as_written(PLACES)}),
            "errorDeclaration": {"declarationTime": at(pick(range(9))), **self.extensions()},
            "sensorElementList": self.some(lambda: {"sensorReport": self.some(report), **self.extensions()}),
        }
        fields = {name: value for name, value in optional.items() if self.random.random() < 0.7}
        return observation(pick(range(9)), eventID=f"n:{number}", **pick(kinds), **fields, **self.extensions())

    def condition(self):
        """A parameter's name, its values, and the test of one event against one value."""
        pick, name = self.pick, self.pick(list(COMPARE))
        compare, unit, role, kind = (
            COMPARE[name],
            pick(list(KIND)),
            pick([*LISTS, "anyEPC"]),
            pick(["location", "owning_party"]),
        )
        inner, scope, key, bound = pick(["", "INNER_"]), pick(list(SCOPES)), pick(["v:a", "v:b"]), pick(["GE", "LT"])
        patterns = [
            f"urn:epc:idpat:sgtin:{each}" for each in ("9520001.*.*", "9520001.011111.*", "*.*.*", "9520002.011111.1")
        ]

        def measured(entries, field, value):
            amounts = [
                IN_BASE[each["uom"]](Fraction(each[field])) for each in entries if KIND[each["uom"]] == KIND[unit]
            ]
            return any(compare(amount, IN_BASE[unit](Fraction(value))) for amount in amounts)

        def found(event):
            return [
                value
                for holder in SCOPES[scope](event)
                for depth, k, value in walk(holder)
                if k == key and bool(depth) == bool(inner)
            ]

        def place(event):
            return MEANING.get(event.get("readPoint", {}).get("id"))

        return pick(
            [
                ("eventType", ["ObjectEvent"], lambda e, v: e["type"] == v),
                (f"{bound}_eventTime", [at(pick(range(9)))], lambda e, v: COMPARE[bound](e["eventTime"], v)),
                ("EQ_bizStep", [self.as_written(STEPS)], lambda e, v: e.get("bizStep") == MEANING[v]),
                ("EQ_readPoint", self.some(lambda: self.as_written(PLACES)), lambda e, v: place(e) == MEANING[v]),
                ("WD_readPoint", [self.as_written(PLACES)], lambda e, v: place(e) in family(MEANING[v])),
                (
                    f"EQ_source_{kind}",
                    [self.as_written(PLACES)],
                    lambda e, v: (
                        (kind, MEANING[v]) in [(s["type"], MEANING[s["source"]]) for s in e.get("sourceList", [])]
                    ),
                ),
                (
                    f"MATCH_{role}",
                    self.some(lambda: pick([self.as_written(EPCS), pick(patterns)])),
                    lambda e, v: matches(e, role, v),
                ),
                (
                    f"{name}_value_{unit}",
                    [pick(NUMBERS)],
                    lambda e, v: measured(SCOPES["SENSORREPORT_"](e), "value", v),
                ),
                (
                    f"{name}_quantity_{unit}",
                    [pick(NUMBERS)],
                    lambda e, v: measured(e.get("quantityList", []), "quantity", v),
                ),
                (f"EXISTS_{inner}{scope}{key}", ["true"], lambda e, v: any(each not in ("", {}) for each in found(e))),
                *[
                    (
                        f"{name}_{inner}{scope}{key}",
                        [pick([5, 5.5, at(3), *(["red", "05"] if name == "EQ" else [])])],
                        lambda e, v: any(compares(name, each, v) for each in found(e)),
                    )
                ]
                * 4,
            ]
        )


def family(number):
    return [number, *(each for child in CHILDREN.get(number, []) for each in family(child))]


def walk(holder, depth=0):
    for key, values in holder.items():
        for value in (values if isinstance(values, list) else [values]) if key.startswith("v:") else []:
            yield depth, key, value
            yield from walk(value, depth + 1) if isinstance(value, dict) else []


def matches(event, role, value):
    fields = [event.get(field, []) for each in (LISTS if role == "anyEPC" else [role]) for field in LISTS[each]]
    wanted = value.rpartition(":")[2].split(".") if "idpat" in value else MEANING[value]
    named = [MEANING[epc] for field in fields for epc in (field if isinstance(field, list) else [field])]
    return any(all(part in ("*", has) for part, has in zip(wanted, epc, strict=True)) for epc in named)


def typed(value):
    text = str(value)
    return (
        ("number", float(text))
        if re.fullmatch(r"[1-9][\d.]*", text)
        else ("time", text)
        if text.endswith("Z")
        else ("text", text)
    )


def compares(name, stored, wanted):
    return (
        not isinstance(stored, dict)
        and typed(stored)[0] == typed(wanted)[0]
        and COMPARE[name](typed(stored), typed(wanted))
    )


@pytest.mark.slow
def test_the_filters_agree_with_it(stored):
    maker, partial = Maker(4), 0
    events = [maker.event(number) for number in range(120)]
    tree = [
        (PLACES[parent][0], [PLACES[child][child % 2] for child in children], {})
        for parent, children in CHILDREN.items()
    ]
    stored.capture(json_document(*events, **master_data(*tree)))
    for _ in range(500):
        conditions = {name: rest for name, *rest in maker.some(maker.condition)}
        expected = {
            e["eventID"] for e in events if all(any(test(e, v) for v in values) for values, test in conditions.values())
        }
        parameters = {name: "|".join(map(str, values)) for name, (values, _) in conditions.items()}
        found = stored.events(headers={"GS1-Extensions": f"v={V}"}, **parameters)
        assert {event["eventID"] for event in found} == expected, parameters
        partial += 0 < len(expected) < len(events)
    assert partial > 300
