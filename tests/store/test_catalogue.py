"""Patterns, pairs of filters and long-lived serials read about what they return, however much is stored."""

import pytest

from epcis_repo.model.query.event_query import where
from epcis_repo.operations.check import Checker
from tests.store.test_directory import file_all, read, seen
from tests.support.documents import encoded, epc, json_document, observation, place

SELLER, BUYER = "urn:epc:id:pgln:9520001.00001", "urn:epc:id:pgln:9520002.00001"
SLACK = 15  # a key past the end of each range, on each shard


async def found(repository, size=1000, **parameters):
    """The seconds of the first page's events, and the number of index keys that it took."""
    query = where(**{"orderBy": "eventTime", "orderDirection": "ASC"} | parameters)
    page, plan = await repository.page(query, size), await repository.explain(query, size)
    return [each.event_time.utc.minute * 60 + each.event_time.utc.second for each in page.events], plan.keys_read


def item(brand, product, serial):
    return f"urn:epc:id:sgtin:952000{brand}.01111{product}.{serial}"


@pytest.mark.parametrize(
    ("pattern", "expected"), [("9520002.011111.*", [301, 303, 305]), ("9520002.*.*", [300, 301, 302])]
)
async def test_a_pattern_reads_only_its_page(repository, pattern, expected):
    events = [observation(n, epcList=[item(1 + (n >= 300), n % 2, f"{n}x{k}") for k in range(5)]) for n in range(600)]
    await repository.capture(encoded(json_document(*events)))
    seconds, keys = await found(repository, 3, MATCH_anyEPC=f"urn:epc:idpat:sgtin:{pattern}")
    assert seconds == expected and keys <= 4 + SLACK


async def test_a_pattern_also_finds_what_has_no_product_key(repository):
    names = [item(1, 1, 1), "https://id.gs1.org/01/09520001111112/21/2", "urn:epc:id:sgtin:9520001.011111"]
    await repository.capture(encoded(json_document(*(observation(n, epcList=[x]) for n, x in enumerate(names)))))
    assert (await found(repository, MATCH_epc="urn:epc:idpat:sgtin:9520001.011111.*"))[0] == [0, 1]
    assert (await found(repository, MATCH_epc="urn:epc:idpat:sgtin:9520001.*.*"))[0] == [0, 1, 2]


def trade(n):
    """The seller ships from one dock and packs elsewhere. Once it packs at the dock, under an order."""
    parties = {"sourceList": [{"type": "owning_party", "source": SELLER}]}
    if n % 2 or n == 500:
        return observation(n, bizStep="shipping" if n % 2 else "packing", readPoint={"id": place(1)}, **parties)
    return observation(n, bizStep="packing", readPoint={"id": place(2)}, bizLocation={"id": place(0)})


@pytest.mark.parametrize("row", [{"EQ_source_owning_party": SELLER}, {"EQ_readPoint": place(1)}])
async def test_two_common_filters_that_seldom_meet_read_little(repository, row):
    await repository.capture(encoded(json_document(*map(trade, range(600)))))
    for step, expected in (("packing", [500]), ("receiving", [])):
        seconds, keys = await found(repository, **row, EQ_bizStep=step)
        assert seconds == expected and keys <= SLACK


async def test_a_position_as_a_read_point_is_found_though_it_is_not_listed(repository, database):
    events = [observation(n, bizStep="transporting", readPoint={"id": f"geo:1,{n}"}) for n in range(5)]
    await repository.capture(encoded(json_document(*events)))
    assert (await found(repository, EQ_readPoint=["geo:1,3", place(1)], EQ_bizStep="transporting"))[0] == [3]
    assert database.companions.count_documents({}) == 0


@pytest.mark.parametrize("collection", ["companions", "products"])
async def test_check_finds_an_event_that_the_catalogue_lacks(repository, database, collection):
    await repository.capture(encoded(json_document(trade(1))))
    database[collection].delete_many({})
    [fault] = [each async for each in Checker(repository).faults()]
    assert "lacks some of its business keys" in fault


@pytest.mark.parametrize(("direction", "expected"), [("ASC", [0, 1]), ("DESC", [899, 898])])
async def test_a_page_of_an_object_in_hundreds_of_epochs_does_not_sort_them_all(
    repository, constants, direction, expected
):
    constants({"store.events.serial_keys.EPOCH_KEYS": 3, "store.directory.filing._EPOCHS_A_RUN": 100})
    await repository.capture(read(repository, *(seen([epc(1)], n) for n in range(900))))
    await file_all(repository)
    query = where(MATCH_epc=epc(1), orderBy="eventTime", orderDirection=direction)
    assert (await found(repository, 2, MATCH_epc=epc(1), orderDirection=direction))[0] == expected
    assert (await repository.explain(query, 2)).documents_read <= 30
    assert len((await repository.page(query, 1000)).events) == 900
