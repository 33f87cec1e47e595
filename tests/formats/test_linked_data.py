"""Every JSON reply expands in a JSON-LD processor, whatever was captured."""

import json

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from pyld.jsonld import JsonLdError

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.formats.documents import Rendering, capture_document
from epcis_repo.formats.jsonld.contexts import CONTEXT
from epcis_repo.formats.jsonld.safe_contexts import PROTECTED
from epcis_repo.model.errors import DocumentError
from tests.support import strategies
from tests.support.documents import FULL, FULL_JSON, START, V, document, epc, json_document, observation, read, sighting
from tests.support.linked_data import expanded, gs1s_context
from tests.support.shared import SHARED, content, needs_shared, samples


def page_of(*texts):
    return Rendering().query_document([each for text in texts for each in read(text, Tolerance.REPAIR)[0]], START)


def with_context(part, **fields):
    return json_document(observation(**fields), **{"@context": [CONTEXT, part]})


@pytest.mark.parametrize(
    ("sent", "survivor"),
    [
        (with_context({"cbvmda": "urn:epcglobal:cbv:mda"}, **{"cbvmda:lotNumber": "A"}), "cbv:mda:lotNumber"),
        (with_context({"gs1": "https://other.example/"}, **{"gs1:grade": "A"}), "https://ref.gs1.org/voc/grade"),
        (with_context({"v": V, "eventTime": "https://other.example/t", "@version": 1}, **{"v:a": 1}), V + "a"),
        (with_context({"own": "own:", "w": 5}, **{"own:a": 1}), "own:a"),
        (json_document(observation(**{"v:a": {"id": 5, "type": {"v:b": 7}}})), "unqualified:id"),
        (json_document(observation(**{"v:a": {"@value": 1, "v:b": 2}})), "unqualified:value"),
        (
            json_document(observation(**{"@context": {"cbv": "https://a.example/"}, "cbv:a": 1})),
            "https://ref.gs1.org/cbv/a",
        ),
    ],
)
def test_json_that_does_not_expand_as_sent_does_in_a_reply(sent, survivor):
    with pytest.raises(JsonLdError):
        expanded(sent)
    assert survivor in json.dumps(expanded(page_of(sent)))


def test_xmls_text_and_unqualified_children_survive():
    fields = '<v:weight unit="kg" value="1">28.5</v:weight><v:c><paper><id><n>C-1</n></id></paper></v:c>'
    page = page_of(document(sighting(rest=fields + '<p:x xmlns:p="own">7</p:x><q:x xmlns:q="q:">8</q:x>')))
    assert all(f'"{value}"' in json.dumps(expanded(page)) for value in ("28.5", "C-1", "7", "8"))
    assert read(page)[0][0].extensions[1].children[0].namespace == ""


def test_the_replies_of_each_route_expand(api):
    for text in (FULL, FULL_JSON, with_context({"cbvmda": "urn:epcglobal:cbv:mda"})):
        api.capture(text)
    alone = {"@context": [CONTEXT, {"gs1": "https://other.example/"}], **observation(9, **{"gs1:a": 1})}
    replies = [api.call("POST", "/events", json=alone)]
    replies += [api.call("GET", path) for path in ("/events", "/masterData", "/epcs", f"/epcs/{epc(1)}/trace")]
    assert [bool(reply.ok and expanded(reply.content) is not None) for reply in replies] == [True] * 5


_KEYS = [
    "id",
    "type",
    "eventID",
    "baseURL",
    "children",
    "a",
    "b",
    "v:a",
    "gs1:a",
    "a:b",
    "gs1",
    "time",
    "urn",
    "",
    "a/b",
]
_KEYS += [
    f"@{name}"
    for name in [
        "id",
        "type",
        "value",
        "list",
        "set",
        "context",
        "language",
        "vocab",
        "base",
        "graph",
        "reverse",
        "container",
    ]
]
_KEYS += [
    f"@{name}"
    for name in [
        "index",
        "nest",
        "included",
        "version",
        "protected",
        "propagate",
        "import",
        "prefix",
        "direction",
        "json",
    ]
]
_TEXTS = ["", "a", "a:", "b:x", "a:b", "@id", "@list", "@json", "_:x", "x y", "https://a.example/", "urn:a:", CONTEXT]
_VALUES = st.recursive(
    st.sampled_from([*_TEXTS, 1, 1.1, True, None]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(_KEYS), inner, max_size=4),
    max_leaves=8,
)
_OBJECTS = st.dictionaries(st.sampled_from(_KEYS), _VALUES, max_size=4)


@settings(max_examples=200)
@given(st.lists(st.tuples(_OBJECTS, _OBJECTS, _VALUES, st.booleans()), min_size=1, max_size=2))
@pytest.mark.slow
def test_any_context_and_any_extension(choices):
    texts = []
    for context, own, value, is_vendors in choices:
        report = {"sensorElementList": [{"sensorReport": [{"type": "Temperature", "v:b": own}]}]}
        fields = (
            own | {"type": "v:Kind"} if is_vendors else {"@context": own, "readPoint": own | {"id": "a:b"}, **report}
        )
        texts.append(with_context(context, **{**fields, "v:a": value}))
    try:
        page = page_of(*texts)
    except DocumentError:
        reject()
    assert expanded(page)


@given(st.lists(strategies.events, min_size=1, max_size=3))
@pytest.mark.slow
def test_any_xml(events):
    assert expanded(page_of(capture_document(events, START)))


@needs_shared
def test_the_public_samples_and_the_reported_ones_on_one_page():
    reported = [path.read_bytes() for path in (SHARED / "reported/documents").glob("ld-*")]
    assert len(reported) == 3 and expanded(page_of(*reported, *map(content, samples(valid=True))))
    assert {term for term in gs1s_context()["@context"] if term[0] != "@"} <= PROTECTED
