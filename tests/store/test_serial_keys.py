"""The form of a serial's key, and the arithmetic of the directory's runs. None of it needs a database."""

import re
from math import log
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epcis_repo.model.events.lots import matches_for_product
from epcis_repo.model.identifiers.epc_patterns import parse_match
from epcis_repo.store.directory.runs import RATIO, SortedRun, due_to_merge, entry_of, matches_in
from epcis_repo.store.events.lookup_keys import lookup_key, matching
from epcis_repo.store.events.serial_keys import EPOCH_KEYS, EpochGiver, has_all_of, without_epoch

SERIALS = [
    "urn:epc:id:sgtin:9520001.011111.X7Q.2",
    "urn:epc:id:sgtin:9520001.011111.",
    "urn:epc:id:sgtin:9520001.022222.1",
    "urn:epc:id:upui:9520001.011111.K%2F9",
    "https://example.com/01/09520001111118/21/AB",
    "https://id.gs1.org/01/09520001111118/235/AB",
    "urn:epc:tag:sgtin-96:1.9520001.011111.7",
    "urn:uuid:0f8fad5b-d9cb-469f-a165-70867728950e",
]
OTHERS = [
    "urn:epc:id:sscc:9520001.0000000001",
    "urn:epc:id:grai:9520001.00001.7",
    "urn:epc:id:sgtin:broken",
    "https://id.gs1.org/01/09520001111118/10/L1",
    "urn:example:product:serial:obj:9520001.a.1",
]
PATTERNS = [
    *(parse_match(f"urn:epc:idpat:{each}", classes=False) for each in ("sgtin:*.*.*", "sgtin:9520001.*.*", "sscc:*.*")),
    *(parse_match(f"urn:epc:idpat:{each}:9520001.011111.*", classes=False) for each in ("sgtin", "upui")),
    matches_for_product("https://id.gs1.org/01/09520001111118"),
    matches_for_product("urn:example:product:class:9520001.a"),
]
keys = st.lists(st.builds(lookup_key, st.sampled_from("ecE"), st.sampled_from(SERIALS + OTHERS)), max_size=6)


def test_a_serial_number_stands_behind_its_epoch_and_takes_no_more_room():
    key = lookup_key("e", "urn:epc:id:sgtin:9520001.011111.X7Q")
    stored = EpochGiver(26 * EPOCH_KEYS).keys_to_store([key, "k=1", "n=urn:uuid:1"])
    assert stored == ["e~00001a9520001.011111.X7Q", "k=1", "n~00001a=urn:uuid:1", "e!:sgtin:9520001.011111."]
    assert len(stored[0]) == len(key)


@pytest.mark.parametrize("name", SERIALS + OTHERS)
def test_only_what_may_be_random_is_put_in_an_epoch(name):
    giver = EpochGiver(0)
    giver.keys_to_store([lookup_key("c", name), lookup_key("E", name)])
    assert (giver.given, giver.epochs) == ((1, {0}) if name in SERIALS else (0, set()))


def test_a_large_document_goes_on_into_later_epochs():
    giver = EpochGiver(EPOCH_KEYS - 1)
    for _ in range(2):
        giver.keys_to_store([lookup_key("e", each) for each in SERIALS])
    assert (giver.given, giver.epochs) == (2 * len(SERIALS), {0, 1})


@given(keys)
def test_the_stored_keys_stand_for_the_events_own(keys):
    stored = EpochGiver(0).keys_to_store(keys)
    assert list(map(without_epoch, stored[: len(keys)])) == keys and has_all_of(stored, keys)
    assert not any(has_all_of(set(stored) - {each}, keys) for each in stored)


@given(keys, st.sampled_from(PATTERNS))
def test_a_pattern_matches_the_stored_keys_just_if_it_matches_the_events_own(keys, matches):
    patterns = [key.pattern for each in matches if each.is_prefix for key in matching("epc", each)]

    def is_matched(some):
        return any(re.match(pattern, key) for pattern in patterns for key in some)

    assert is_matched(EpochGiver(0).keys_to_store(keys)) == is_matched(keys)


def test_a_run_gives_every_epoch_of_a_hash_and_no_other():
    random = Random(1)
    hashes = [0, 2**40 - 1, *(random.getrandbits(40) for _ in range(5000))]
    entries = sorted(entry_of(each, epoch) for each in hashes for epoch in (0, each % 7 + 1, 2**24 - 1))
    run = SortedRun.sized_for(3, len(entries))
    blocks = dict(run.blocks_of(entries, 0, 2**64))
    assert len(blocks) == 16
    for each in hashes:
        found = matches_in(blocks[run.block_of(entry_of(each))], [entry_of(each), entry_of(each ^ 1)])
        assert [epoch for _, epoch in found] == [0, each % 7 + 1, 2**24 - 1]


def test_the_runs_and_the_work_of_merging_grow_with_the_logarithm_of_the_epochs():
    runs, written = [], 0
    for count in range(1, 250_001):
        runs.append(SortedRun(count, 1, 0))
        if inputs := due_to_merge(runs):
            runs[-len(inputs) :] = [SortedRun(count, sum(each.entries for each in inputs), 0)]
            written += runs[-1].entries
        assert not due_to_merge(runs) and len(runs) <= 1 + log(count, RATIO)
    assert written / count < 4 * log(count, RATIO)
