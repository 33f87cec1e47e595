"""Events of one instant keep their order in their document."""

import pytest

from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.store.commit.encoding import BATCH_EVENTS
from epcis_repo.store.events.documents import NOT_NEEDED_TO_READ
from epcis_repo.store.events.encoded import events_in, position_of, split
from epcis_repo.store.events.indexing import Indexing
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api, serials
from tests.support.documents import at, document, encoded, json_document, observation, sighting


def positions(database):
    stored = split(b"".join(database.events.find_raw_batches({}, NOT_NEEDED_TO_READ)))
    return {int(events_in(each)[0].epc_list[0].rpartition(".")[2]): position_of(each) for each in stored}


async def test_each_instant_is_counted_apart_also_after_indexing(repository, database):
    times = {1: at(0), 2: at(5), 3: "2024-01-01T01:00:00+01:00", 4: "2024-01-01T00:00:00.000000001Z", 5: at(0)}
    events = [observation(number, eventTime=time, **{"v:order": 7}) for number, time in times.items()]
    await repository.capture(encoded(json_document(*events)))
    await (indexing := Indexing(repository.session)).add_field("order")
    await indexing.finish()
    assert positions(database) == {1: 0, 2: 0, 3: 1, 4: 0, 5: 2}
    assert database.events.count_documents({"position": {"$exists": True}}) == 2


async def test_a_document_in_another_order_is_a_duplicate(repository, database):
    events = [sighting(number, time=at(0)) for number in range(BATCH_EVENTS + 2)]
    await repository.capture(encoded(document(*events)))
    assert (await repository.capture(encoded(document(*reversed(events))))).stored == 0
    assert positions(database) == {number: number for number in range(len(events))}
    assert len((await repository.page(EventQuery(), 2000)).events) == len(events)


@pytest.mark.slow
def test_a_backup_keeps_the_order_and_no_reply_shows_it(mongo_uri, mongo, database, tmp_path):
    with server(mongo_uri, database.name) as running:
        (api := Api(running)).capture(document(sighting(1, time=at(0)), sighting(2, time=at(0))))
        assert sorted(serials(api.events())) == [1, 2]
        assert '"position"' not in api.get().text and b"position" not in api.xml()
    Operator(mongo_uri, database.name).json("export", tmp_path / "all")
    (copy := Operator(mongo_uri, f"{database.name}Copy")).json("restore", tmp_path / "all")
    assert positions(mongo[f"{database.name}Copy"]) == {1: 0, 2: 1}
    assert copy.json("check")["default"]["faults"] == []
