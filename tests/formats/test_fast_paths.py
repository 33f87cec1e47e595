"""Each fast path gives what the Python code gives."""

import shutil
import sys
from contextlib import contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epcis_repo.model import fast_paths
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.model.times import parse_instant
from tests.support.shared import ROOT

pytestmark = pytest.mark.skipif(
    fast_paths.missing != {} and not shutil.which("cc"), reason="there was no C compiler to build the fast paths"
)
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


def test_all_were_built_and_are_compared_here():
    assert fast_paths.missing == {}
    loaded = {getattr(module, name).__module__ for module, name in PLACES}
    assert loaded == {
        ".".join(each.relative_to(ROOT).with_suffix("").parts) for each in ROOT.glob("epcis_repo/**/*.pyx")
    }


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
