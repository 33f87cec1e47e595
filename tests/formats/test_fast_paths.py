"""Each fast path gives what the Python code gives."""

import gc
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from itertools import islice
from random import Random

import pytest
from bson.errors import InvalidBSON
from hypothesis import given, settings
from hypothesis import strategies as st

from epcis_repo.formats.base_reader import Options, Tolerance
from epcis_repo.formats.documents import Rendering, capture_document
from epcis_repo.model import fast_paths
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.events.event import Event, Field, Syntax
from epcis_repo.model.events.event_hash import prehash
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.times import parse_instant
from epcis_repo.services.capture.parsing import read_upload
from epcis_repo.simulator.chain import SupplyChain
from epcis_repo.store.commit.encoding import stamped
from epcis_repo.store.events.business_keys import KeyRules
from epcis_repo.store.events.encoded import encode_event, events_in
from simulations import pharma
from simulations.fuzz.mutations import mutated
from tests.support import strategies
from tests.support.documents import DIALECT, FULL, FULL_JSON, START, as_bytes, read
from tests.support.shared import ROOT, content, needs_shared, samples

pytestmark = pytest.mark.skipif(
    fast_paths.missing != {} and not shutil.which("cc"), reason="there was no C compiler to build the fast paths"
)
RULES = KeyRules(2, frozenset({"lotNumber", "t", "temperature"}))
PLACES = [
    (module, name)
    for module in list(sys.modules.values())
    if module.__name__.startswith("epcis_repo.")
    for name in vars(module)
    if name.startswith("_fast_")
]


@contextmanager
def replaced(substitute):
    with pytest.MonkeyPatch.context() as patch:
        for module, name in PLACES:
            patch.setattr(module, name, substitute(name, getattr(module, name)))
        yield


def assert_same_in_python(work, *arguments):
    def outcome():
        try:
            return work(*arguments)
        except (EpcisError, ValueError) as error:
            return type(error), str(error), getattr(error, "faults", None)

    compiled = outcome()
    with replaced(lambda name, function: lambda *arguments: None):
        assert compiled == outcome()


def in_and_out(sent):
    """All that comes of a document: its events, its warnings, what is stored, and a reply."""
    parsed = read_upload(sent, Options(Tolerance.REPAIR), RULES)
    stored = [event for batch in parsed.capture.load() for _, event in stamped(batch, START)]
    events = events_in(b"".join(stored))
    reply = Rendering().query_document(events, START)
    return read(sent, Tolerance.REPAIR), parsed, stored, events, list(map(prehash, events)), reply


def in_each_syntax(events):
    return [Rendering(syntax).capture_document(events, START) for syntax in Syntax]


def simulated():
    return list(islice(SupplyChain(), 5000, 5600))


def test_all_were_built_and_are_compared_here():
    assert fast_paths.missing == {}
    loaded = {getattr(module, name).__module__ for module, name in PLACES}
    assert loaded == {
        ".".join(each.relative_to(ROOT).with_suffix("").parts) for each in ROOT.glob("epcis_repo/**/*.pyx")
    }


@pytest.mark.parametrize(
    "sent", [capture_document(simulated(), START), pharma.document(range(20))], ids=["sim", "lots"]
)
def test_they_take_nine_in_ten_ordinary_events(sent):
    calls, declined = Counter(), Counter()

    def counting(name, function):
        def counted(*arguments):
            calls[name] += 1
            declined[name] += (result := function(*arguments)) is None
            return result

        return counted

    with replaced(counting):
        in_and_out(sent)
    del declined["_fast_link_of"]  # which is also asked about places and terms
    assert len(calls) == len({name for _, name in PLACES})
    assert [name for name in calls if declined[name] > calls[name] / 10] == []


def test_on_the_simulators_events_and_on_every_field():
    for sent in (*in_each_syntax(simulated()), pharma.document(range(99, 102)), FULL, FULL_JSON, as_bytes(DIALECT)):
        assert_same_in_python(in_and_out, sent)


@needs_shared
def test_on_the_public_samples():
    for row in samples(True) + samples(False):
        assert_same_in_python(in_and_out, content(row))


@settings(deadline=None, max_examples=60)
@given(st.lists(strategies.events, min_size=1, max_size=3))
def test_on_generated_events(events):
    for sent in in_each_syntax(events):
        assert_same_in_python(in_and_out, sent)


@pytest.mark.parametrize("seed", range(3))
def test_on_spoiled_documents(seed):
    random, sent = Random(seed), [FULL, FULL_JSON, pharma.document([100]), *in_each_syntax(simulated()[:10])]
    for _ in range(60):
        assert_same_in_python(in_and_out, mutated(mutated(random.choice(sent), random), random))


def near(*examples):
    """The examples, with a few characters changed, added or left out."""

    def edited(text, edits):
        for at, length, new in edits:
            text = text[: at % (len(text) + 1)] + new + text[at % (len(text) + 1) + length :]
        return text

    edit = st.tuples(st.integers(0, 60), st.integers(0, 1), st.text("0123459.,-+: Zge%*_\u0663\xe9", max_size=1))
    return st.builds(edited, st.sampled_from(examples), st.lists(edit, max_size=3))


@settings(max_examples=500)
@given(near("2024-02-29T23:59:59Z", "1000-01-01T00:00:00.123456+13:59", "8999-12-31T24:00:00.5-14:00"))
def test_on_times(text):
    assert_same_in_python(parse_instant, text)


@settings(max_examples=500)
@given(near("urn:epc:id:sgtin:9520001.011111.A-1", "urn:epc:id:sscc:952000100001.00001", "urn:epc:id:sscc:952.1"))
def test_on_identifiers(text):
    assert_same_in_python(as_link, text)


@settings(max_examples=500)
@given(near("-1.5, 2.25", "37.5", "2147483648", "geo:1.5,2.5", "2024-01-01", "9" * 400 + ".5"), strategies.names)
def test_on_the_texts_of_extensions(text, name):
    event = Event("ObjectEvent", parse_instant("1969-12-31T23:59:59.9995Z"), "", extensions=(Field("a:b", name, text),))
    assert_same_in_python(encode_event, event, bytes(20), RULES.fields)
    assert_same_in_python(prehash, event)


def test_damaged_bson_is_an_error_or_an_event_and_never_a_crash():
    random, (_, _, stored, *_) = Random(1), in_and_out(pharma.document([1]))
    outcomes = Counter()
    for _ in range(3000):
        damaged = bytearray(random.choice(stored))
        damaged[random.randrange(len(damaged))] = random.choice([0, 1, 2, 3, 4, 127, 255])
        try:
            outcomes[len(events_in(bytes(damaged)))] += 1
        except (InvalidBSON, KeyError, ValueError, TypeError, AttributeError, OverflowError):
            outcomes["refused"] += 1
    assert outcomes.keys() == {1, "refused"}


def test_they_leak_no_objects():
    def blocks_after(rounds):
        for _ in range(rounds):
            in_and_out(FULL), in_and_out(pharma.document([1]))
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(20)
    assert blocks_after(50) - before < 50 * 6  # fewer than one for each event of the smaller document


def test_one_whose_source_has_changed_is_not_used(tmp_path):
    shutil.copytree(ROOT / "epcis_repo/model", tmp_path / "epcis_repo/model")
    (tmp_path / "epcis_repo/__init__.py").touch()
    (tmp_path / "epcis_repo/model/fast_times.pyx").touch()
    script = "from epcis_repo.model import times, fast_paths; print(*fast_paths.missing)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "model.fast_times\n"
