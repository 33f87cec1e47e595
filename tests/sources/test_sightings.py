"""Many reads make one sighting, however they are cut into bodies."""

from datetime import timedelta
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epcis_repo.sources.model import Source
from epcis_repo.sources.reads import Read
from epcis_repo.sources.sightings import sightings_in
from tests.sources.devices import DOCK, events_of, impinj
from tests.support.documents import START, epc


@given(st.lists(st.lists(st.integers(0, 100), max_size=6), max_size=8), st.integers(1, 20))
def test_a_sighting_is_new_just_if_no_earlier_body_has_a_read_within_the_quiet_time(bodies, quiet):
    source, known, earlier = Source(format="impinj", quiet_seconds=quiet), {}, []
    for seconds in bodies:
        sightings = sightings_in([Read(epc(1), START + timedelta(seconds=each)) for each in seconds], "a", source)
        starts = [later for before, later in pairwise([-99, *sorted(seconds)]) if later - before > quiet]
        runs = [[each for each in seconds if start <= each < end] for start, end in pairwise([*starts, 999])]
        new = [min(run) for run in runs if all(abs(a - b) > quiet for a in run for b in earlier)]
        assert [(x.time - START).seconds for x in sightings if not x.goes_on_from(known, quiet)] == new
        for each in sightings:
            known |= {key: known.get(key, own).joined(own) for key, own in each.presences.items()}
        earlier += seconds


@pytest.mark.parametrize(
    ("seconds", "sizes"),
    [([0, 1, 3], [3]), ([0, 1, 3.5], [2, 1]), (range(25), [11, 11, 3])],
    ids=["a pallet", "two", "a conveyor"],
)
def test_tags_that_pass_together_share_an_event(seconds, sizes):
    events = events_of([impinj(serial, each) for serial, each in enumerate(seconds)], DOCK)
    assert [len(each["epcList"]) for each in events] == sizes
