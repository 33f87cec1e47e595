import base64

import pytest
from pymongo.errors import ExecutionTimeout

from epcis_repo.model.errors import QueryTooComplexError, UnavailableError
from epcis_repo.model.query.event_query import Binding, parse_query, where
from epcis_repo.store.query import pages
from tests.support.api import event_list
from tests.support.documents import document, encoded, place, sighting, sightings
from tests.support.stores import open_repository

PLACES = f"{place(0)}|{place(1)}"


@pytest.mark.parametrize("where", [{}, {"EQ_readPoint": PLACES}, {"MATCH_epc": "urn:epc:idpat:sgtin:*.*.*"}], ids=str)
def test_pages_follow_the_order_through_ties_and_below_the_millisecond(stored, where):
    for start in (1, 0):
        times = {n: f"2024-01-01T00:00:00.000{n // 4}Z" for n in range(start, 20, 2)}
        stored.capture(document(*(sighting(n, time=time, read_point=place(n % 3 % 2)) for n, time in times.items())))
    for key in ("eventTime", "recordTime"):
        whole = stored.events(orderBy=key, orderDirection="ASC", **where)
        assert len(whole) == 20 and whole == sorted(whole, key=lambda event: (event[key], event["eventTime"]))
        assert stored.events(orderBy=key, orderDirection="ASC", perPage=3, **where) == whole
        assert stored.events(orderBy=key, perPage=3, **where) == whole[::-1]


def test_a_page_holds_30_events_and_the_last_has_no_link(stored):
    stored.capture(sightings(range(60)))
    assert [len(event_list(page)) for page in stored.pages(perPage=None)] == [30, 30]


@pytest.mark.slow
def test_a_page_holds_at_most_10000_events(api):
    api.capture(sightings(range(10_001)))
    assert [len(event_list(page)) for page in api.pages(perPage=50_000)] == [10_000, 1]


@pytest.mark.parametrize(("limit", "sizes"), [(0, [0]), (3, [3]), (8, [4, 4]), (9, [4, 4, 1]), (99, [4, 4, 2])])
def test_event_count_limit_counts_across_pages(stored, limit, sizes):
    stored.capture(sightings(range(10)))
    query = {"orderBy": "eventTime", "eventCountLimit": limit, "perPage": 4}
    assert [len(event_list(page)) for page in stored.pages(**query)] == sizes
    assert stored.serials(**query) == list(range(9, -1, -1))[:limit]


def test_max_event_count_fails_and_never_truncates(stored):
    stored.capture(sightings(range(10)))
    assert len(stored.events(maxEventCount=10, perPage=4)) == 10
    refusal = stored.get(maxEventCount=9, perPage=4)
    assert (refusal.status_code, refusal.json()["type"]) == (413, "epcisException:QueryTooLargeException")


def test_a_token_that_was_altered_or_is_for_another_query_is_refused(api):
    api.capture(sightings(range(3)))
    token = api.get(perPage=1).links["next"]["url"].rpartition("=")[2]
    data = base64.urlsafe_b64decode(token + "==")
    altered = base64.urlsafe_b64encode(data[:-1] + b"\x00").decode()
    assert api.serials(nextPageToken=token) == [1, 2]
    for parameters in (
        {"nextPageToken": altered},
        {"nextPageToken": "é!"},
        {"nextPageToken": token, "EQ_action": "ADD"},
    ):
        assert "nextPageToken is damaged" in api.get(**parameters).json()["detail"]


@pytest.mark.slow
async def test_a_page_of_large_events_ends_early_and_its_token_outlives_a_restart(mongo_uri, database, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_BYTES", 2**20)
    query = parse_query([], Binding.REST)
    async with open_repository(mongo_uri, database.name) as repository:
        await repository.capture(encoded(document(*(sighting(n, f"<v:x>{'x' * 2**22}</v:x>") for n in range(5)))))
        first = await repository.page(query, 100)
    async with open_repository(mongo_uri, database.name) as repository:
        second = await repository.page(query, 100, first.next_token)
    assert 0 < len(first.events) < 5
    assert [event.epc_list[0][-1] for event in first.events + second.events] == list("01234")


@pytest.mark.parametrize(
    ("parameters", "error"),
    [
        ({"GE_eventTime": "2024-01-01T00:00:00Z"}, UnavailableError),
        ({"EQ_readPoint": "a:b", "LT_eventTime": "2024-01-01T00:00:00Z"}, UnavailableError),
        ({"MATCH_epc": "a:b"}, UnavailableError),
        ({"GE_recordTime": "2024-01-01T00:00:00Z", "orderBy": "recordTime"}, UnavailableError),
        ({"GT_quantity": "1"}, QueryTooComplexError),
        ({"MATCH_epc": "urn:epc:idpat:sgtin:9520001.*.*"}, QueryTooComplexError),
    ],
)
async def test_a_query_that_an_index_serves_is_not_blamed_for_a_stalled_database(
    mongod_uri, monkeypatch, parameters, error
):
    async def out_of_time(cursor, batches):
        raise ExecutionTimeout("operation exceeded time limit", 50)

    monkeypatch.setattr(pages, "_fetch", out_of_time)
    async with open_repository(mongod_uri, "stalled") as repository:
        with pytest.raises(error):
            await repository.page(where(**parameters), 10)
