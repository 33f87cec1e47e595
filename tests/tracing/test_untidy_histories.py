from random import Random
from urllib.parse import quote

import pytest

from simulations.harness import server
from tests.support.api import Api
from tests.support.documents import at, document, sighting
from tests.tracing.stories import ask, made, moved, seen, short, tell, trace, tree, withdrawn

LINK = "https://id.example.com/01/09520001111112/21/"
ASSOCIATED = {"type": "AssociationEvent"}
STORIES = {
    "three levels": (
        [
            seen(0, "cpt"),
            seen(1, "a"),
            moved(2, "ADD", "c", "a"),
            moved(3, "ADD", "p", "c"),
            moved(4, "ADD", "t", "p"),
            seen(5, "t"),
            moved(6, "DELETE", "t", "p"),
            seen(7, "t"),
            moved(8, "DELETE", "c", "a"),
            seen(9, "cp"),
        ],
        "1 2 3c 4cp 5cpt 6cp 8",
    ),
    "into a case that is already on a pallet": (
        [moved(1, "ADD", "p", "c"), seen(2, "p"), moved(3, "ADD", "c", "a"), seen(4, "p")],
        "3 4cp",
    ),
    "a DELETE with no children": ([moved(1, "ADD", "c", "a"), moved(2, "DELETE", "c"), seen(3, "c")], "1 2c"),
    "an OBSERVE with no ADD": ([seen(1, "c"), moved(2, "OBSERVE", "c", "a"), seen(3, "c")], "2 3c"),
    "repacked with no DELETE": (
        [moved(1, "ADD", "c", "a"), moved(2, "ADD", "d", "a"), seen(3, "c"), seen(4, "d")],
        "1 2 4d",
    ),
    "a late DELETE from the old case": (
        [moved(1, "ADD", "c", "a"), moved(2, "ADD", "d", "a"), moved(3, "DELETE", "c", "a"), seen(4, "d")],
        "1 2 3 4d",
    ),
    "a reused pallet": (
        [moved(1, "ADD", "p", "b"), moved(2, "DELETE", "p"), moved(2, "ADD", "p", "a"), seen(3, "p")],
        "2 2p 3p",
    ),
    "in and out at one instant": ([moved(1, "ADD", "c", "a"), moved(1, "DELETE", "c", "a"), seen(2, "c")], "1 1"),
    "out and in at one instant": (
        [moved(1, "ADD", "c", "a"), moved(2, "ADD", "c", "a"), moved(2, "DELETE", "c", "a"), seen(3, "c")],
        "1 2 2 3c",
    ),
    "an association outlasts an emptying": (
        [
            moved(1, "ADD", "p", "a", **ASSOCIATED),
            moved(2, "DELETE", "p"),
            moved(3, "ADD", "c", "a"),
            seen(4, "p"),
            seen(5, "c"),
        ],
        "1 2p 3 4p 5c",
    ),
    "a withdrawn ADD": (
        [moved(1, "ADD", "c", "a"), withdrawn(moved(1, "ADD", "c", "a")), seen(1, "a"), seen(2, "c")],
        "1",
    ),
    "a withdrawn DELETE": (
        [
            moved(1, "ADD", "c", "a"),
            moved(2, "DELETE", "c", eventID="a:1"),
            withdrawn(moved(2, "DELETE", "c", eventID="a:1")),
            seen(3, "c"),
        ],
        "1 3c",
    ),
    "a decommissioned object": ([moved(1, "ADD", "c", "a"), seen(2, "a", "DELETE"), seen(3, "c")], "1 2"),
    "a decommissioned container": (
        [moved(1, "ADD", "c", "a"), moved(2, "ADD", "p", "c"), seen(3, "c", "DELETE"), seen(4, "pc")],
        "1 2c 3c",
    ),
    "a consumed object": ([moved(1, "ADD", "c", "a"), made(2, "a", "m"), seen(3, "cm")], "1 2"),
    "two spellings": (
        [moved(1, "ADD", LINK + "c", [LINK + "a"]), seen(2, "c"), moved(3, "DELETE", "c", "a"), seen(4, [LINK + "c"])],
        "1 2c 3",
    ),
}


@pytest.mark.parametrize("story", STORIES)
def test_a_story_captured_backwards(stored, story):
    events, expected = STORIES[story]
    for event in reversed(events):
        tell(stored, event)
    assert sorted(trace(stored, "a").split()) == sorted(trace(stored, LINK + "a").split()) == sorted(expected.split())


def test_from_and_to_keep_the_containers_of_before(api):
    tell(api, *STORIES["three levels"][0])
    assert trace(api, "a", **{"from": at(5), "to": at(8)}) == "5cpt 6cp"
    assert [tree(ask(api, "t", "contents", at=at(time))) for time in (3, 4, 6)] == ["t", "t(p(c(a)))", "t"]
    assert tree(ask(api, "p", "contents")) == "p(c)"


def test_a_cycle_is_cut_and_named(api):
    tell(api, moved(1, "ADD", "b", "a"), moved(2, "ADD", "a", "b"), seen(3, "b"))
    assert trace(api, "a") == "1 2 3b" and tree(ask(api, "a", "contents")) == "a(b)"
    assert all("inside itself" in ask(api, "a", what)["warnings"][0] for what in ("trace", "contents"))


@pytest.mark.slow
def test_a_result_that_a_limit_cuts_short_says_so(api, mongod_uri):
    tell(api, *(moved(n, "ADD", f"{n + 1}", [f"{n}"]) for n in range(55)))
    assert [ask(api, name, "trace")["truncated"] for name in ("0", "20")] == [True, False]
    assert ask(api, "55", "contents")["truncated"] and ask(api, "20", "trace", limit=2)["truncated"]
    with server(mongod_uri, api.database.name, "--max-read-events", 5) as running:
        assert "--max-read-events" in ask(Api(running), "20", "trace")["warnings"][0]


@pytest.mark.parametrize("what", ["trace", "contents", "lineage", "recall", "dwell"])
def test_an_unknown_epc_is_empty_and_a_malformed_one_is_refused(api, what):
    answer = ask(api, "a", what)
    assert answer["known"] is False and "not an all-clear" in answer["warnings"][0]
    assert not any(value for key, value in answer.items() if key not in ("epc", "kind", "@context", "warnings"))
    lot_numbers = [] if what == "recall" else ["12345"]
    for malformed in (*lot_numbers, "urn:epc:id:sgtin:9520001.011111", "urn:epc:id:sgtin:9520001.*.*", "urn:a b"):
        assert api.call("GET", f"/epcs/{quote(malformed, '')}/{what}").status_code == 400


def history(random):
    """One event a second, on eight objects, of which a later letter may hold an earlier one."""
    events = []
    for time in range(40):
        parent = random.choice("cdefgh")
        children = random.sample("abcdefgh"[: "abcdefgh".index(parent)], random.randint(1, 2))
        kind = random.choice(["AggregationEvent"] * 4 + ["AssociationEvent"])
        as_written = [random.choice([name, LINK + name]) for name in children]
        choices = [
            moved(time, action, parent, as_written, kind) for action in ("ADD", "ADD", "ADD", "OBSERVE", "DELETE")
        ]
        choices += [moved(time, "DELETE", parent, "", kind), *[seen(time, [random.choice("abcdefgh")])] * 4]
        events.append(random.choice(choices + [seen(time, as_written[:1], "DELETE")] * (time % 3 == 0)))
    return events


def replay(events):
    """Goes through the events in order with one table of parents. Yields each one's vias, and the table after it."""
    parent_of = {}

    def chains(name, via=()):
        yield via
        for (child, _), parent in parent_of.items():
            if child == name:
                yield from chains(parent, (*via, parent))

    for event in events:
        children = [short(each) for each in event.get("childEPCs", event.get("epcList"))]
        parent, kind = short(event.get("parentID", "")), event["type"]
        before = {name: list(chains(name)) for name in "abcdefgh"}
        for key, holder in list(parent_of.items()):
            taken_out = key[1] == kind and holder == parent and (key[0] in children or not children)
            if event["action"] == "DELETE" and (taken_out or (not parent and {key[0], holder} & set(children))):
                del parent_of[key]
        if parent and event["action"] != "DELETE":
            parent_of |= {(child, kind): parent for child in children}
        named = {parent, *children}
        vias = {
            name: [via for via in before[name] + list(chains(name)) if (name, *via)[-1] in named] for name in before
        }
        yield vias, dict(parent_of)


def held(node):
    return {short(child["epc"]) for child in node["children"]}.union(*map(held, node["children"]))


@pytest.mark.parametrize("seed", range(12))
def test_trace_and_contents_agree_with_a_plain_replay(stored, seed):
    random = Random(seed)
    events = history(random)
    errors = random.sample(events, 4)
    sent = random.sample(events + list(map(withdrawn, errors)), len(events) + 4)
    for start in range(0, len(sent), 11):
        tell(stored, *sent[start : start + 11])
    standing = [event for event in events if event not in errors]
    states = list(replay(standing))
    for name in "abcdefgh":
        expected = [
            (event["eventTime"], min(map(len, vias[name])))
            for event, (vias, _) in zip(standing, states, strict=True)
            if vias[name]
        ]
        assert [
            (step["event"]["eventTime"], len(step["via"])) for step in ask(stored, name, "trace")["steps"]
        ] == expected
        for number in random.sample(range(len(states)), 3):
            inside = {name}
            for _ in range(8):
                inside |= {child for (child, _), parent in states[number][1].items() if parent in inside}
            assert held(ask(stored, name, "contents", at=standing[number]["eventTime"])) == inside - {name}


def test_an_event_id_that_json_spells_otherwise_is_the_same_id(api):
    api.capture(document(sighting(1, base="<eventID>ERP 1</eventID>")))
    [event] = api.events()
    tell(api, event)
    assert trace(api, "1") == "1"
    tell(api, withdrawn(event))
    assert trace(api, "1") == ""
