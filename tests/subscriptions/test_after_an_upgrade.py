from epcis_repo.model.query.event_query import EVERYTHING, where
from epcis_repo.model.query.subscriptions import Controls, Progress
from epcis_repo.services.subscriptions.runner import SubscriptionRunner
from epcis_repo.store.commit.ledger import BEGINNING
from tests.support.documents import encoded, sightings


async def test_a_run_begins_again_if_its_token_is_of_a_query_that_was_read_otherwise(repository):
    await repository.capture(encoded(sightings(range(3))))
    page, batches = await repository.page(where(EQ_action="OBSERVE"), 1), []

    async def deliver(events):
        batches.append(len(events))

    async def save(progress):
        return progress.since == BEGINNING

    runner = SubscriptionRunner(repository, repository, EVERYTHING, Controls(), deliver, save)
    await runner.run(Progress(BEGINNING, until=page.watermark, token=page.next_token))
    assert batches == [3]
