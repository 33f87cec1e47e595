"""Sends one delivery of a subscription."""

import base64
import hmac
from datetime import UTC, datetime

import aiohttp
import msgspec
from yarl import URL

from epcis_repo import __version__
from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats import soap
from epcis_repo.formats.documents import Rendering
from epcis_repo.formats.problems import problem_of
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.events import Event, Syntax
from epcis_repo.model.identifiers.output_format import OutputFormat
from epcis_repo.model.query.event_query import Binding
from epcis_repo.model.subscriptions import Subscription
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy
from epcis_repo.services.subscriptions.runner import DeliveryError

TIMEOUT = 30  # seconds
_ABOUT_AN_EVENT = 1000  # bytes


def shown_destination(dest: str) -> str:
    """Without its password and its query, which may hold a token."""
    return str(URL(dest).with_user(None).with_query(None))


class Webhooks:
    """The HTTP client that all deliveries share."""

    def __init__(self, policy: DestinationPolicy, company_prefixes: tuple[str, ...]) -> None:
        self._company_prefixes = company_prefixes
        self._session = aiohttp.ClientSession(
            # No limit, so that slow receivers cannot use up the connections of others.
            connector=aiohttp.TCPConnector(limit=0, socket_factory=policy.open_socket),
            timeout=aiohttp.ClientTimeout(total=TIMEOUT),
            cookie_jar=aiohttp.DummyCookieJar(),
            headers={"User-Agent": f"epcis-repo/{__version__}"},
        )

    async def aclose(self) -> None:
        await self._session.close()

    async def deliver(self, subscription: Subscription, outcome: list[Event] | EpcisError) -> None:
        """Raises DeliveryError unless the receiver answers 2xx."""
        size = len(outcome) * _ABOUT_AN_EVENT if isinstance(outcome, list) else 0
        body, headers = await in_thread_if_large(size, lambda: self._message(subscription, outcome))
        if subscription.signature_token:
            digest = hmac.digest(subscription.signature_token.encode(), body, "sha256")
            headers["GS1-Signature"] = base64.b64encode(digest).decode()
        url = URL(subscription.dest)
        if url.user or url.password:  # aiohttp would send these as Latin-1
            headers["Authorization"] = (
                "Basic " + base64.b64encode(f"{url.user or ''}:{url.password or ''}".encode()).decode()
            )
        try:
            async with self._session.post(
                url.with_user(None), data=body, headers=headers, allow_redirects=False
            ) as reply:
                status = reply.status
        except TimeoutError:
            raise DeliveryError(f"The destination did not answer in {TIMEOUT} s.") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise DeliveryError(f"The destination could not be reached: {cause}.") from None
        if status // 100 != 2:
            raise DeliveryError(f"The destination answered {status}.", too_large=status == 413)

    def _message(self, subscription: Subscription, outcome: list[Event] | EpcisError) -> tuple[bytes, dict[str, str]]:
        names = datetime.now(UTC), subscription.query_name, subscription.id
        if subscription.definition.binding is Binding.SOAP:
            if isinstance(outcome, EpcisError):
                return soap.failure_callback(outcome, *names), {"Content-Type": "text/xml; charset=utf-8"}
            return Rendering(Syntax.XML_1).query_document(outcome, *names), {"Content-Type": "text/xml; charset=utf-8"}
        if isinstance(outcome, EpcisError):
            return msgspec.json.encode(problem_of(outcome)), {"Content-Type": "application/problem+json"}
        rendering = Rendering(
            Syntax.JSON, OutputFormat(subscription.epc_format, company_prefixes=self._company_prefixes)
        )
        return rendering.query_document(outcome, *names), {
            "Content-Type": "application/json",
            "GS1-EPCIS-Version": "2.0.0",
        }
