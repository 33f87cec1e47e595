"""What a derived view is built on: every event, in the order of capture, on one server at a time."""

from collections.abc import Awaitable, Callable

from epcis_repo.model.errors import EpcisError
from epcis_repo.model.events.event import Event
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.model.query.subscriptions import Controls
from epcis_repo.services.leader import while_holding
from epcis_repo.services.subscriptions.runner import SubscriptionRunner
from epcis_repo.services.tenants import Tenant
from epcis_repo.store.events.ids import DIGEST_BYTES, content_digest
from epcis_repo.store.views.set_aside import SetAside, name_of


async def follow_events(tenant: Tenant, name: str, take: Callable[[list[Event]], Awaitable[None]]) -> None:
    """Runs until it is cancelled, and keeps its place under `name`. `take` may get an event more than once.

    If it raises an EpcisError or an OSError, the batch is tried again later. Any other error sets the event aside.
    """
    bookmark = tenant.repository.bookmark(name)

    async def deliver(outcome: list[Event] | EpcisError) -> None:
        assert isinstance(outcome, list)  # only a query with a maxEventCount gives an error
        try:
            await take(outcome)
        except (EpcisError, OSError):  # the fault is not the events'
            raise
        except Exception as error:
            if len(outcome) > 1:
                await deliver(outcome[: len(outcome) // 2])
                await deliver(outcome[len(outcome) // 2 :])
            else:
                event = name_of(outcome[0].event_time.text, content_digest(outcome[0])[:DIGEST_BYTES])
                await SetAside(tenant.repository.session).add(name, {event: repr(error)})

    async def hold() -> bool:
        return bool(await bookmark.take())

    async def follow() -> None:
        if progress := await bookmark.take():
            runner = SubscriptionRunner(
                tenant.queries,
                tenant.repository.watermark,
                tenant.repository.session.clock,
                EVERYTHING,
                Controls(),
                deliver,
                bookmark.save,
            )
            await runner.run(progress)

    await while_holding(hold, follow, bookmark.release, tenant.repository.session.activity)
