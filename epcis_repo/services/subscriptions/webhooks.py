"""Sends one delivery of a subscription."""

import base64
import hmac
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

import aiohttp
import msgspec
from yarl import URL

from epcis_repo.concurrency import in_thread_if_large
from epcis_repo.formats import soap
from epcis_repo.formats.documents import Rendering
from epcis_repo.formats.problems import problem_of
from epcis_repo.model.errors import EpcisError
from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.identifiers.output_format import OutputFormat
from epcis_repo.model.query.event_query import Binding
from epcis_repo.model.query.subscriptions import Subscription
from epcis_repo.services.mqtt.connection import BrokerError
from epcis_repo.services.mqtt.publisher import Publisher
from epcis_repo.services.mqtt.topics import is_mqtt, topic_at
from epcis_repo.services.subscriptions.posting import TIMEOUT, Poster
from epcis_repo.services.subscriptions.runner import LONGEST_WAIT, DeliveryError

_ABOUT_AN_EVENT = 1000  # bytes


def shown_destination(dest: str) -> str:
    """Without its password and its query, which may hold a token."""
    if is_mqtt(dest):
        return str(topic_at(dest))
    return str(URL(dest).with_user(None).with_query(None))


def wait_asked_by(retry_after: str, now: datetime) -> timedelta:
    """The header gives seconds or a date. One that cannot be read asks for no wait."""
    try:
        if retry_after.strip().isdecimal():
            seconds = float(retry_after)
        else:
            date = parsedate_to_datetime(retry_after)
            seconds = (date.replace(tzinfo=date.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        seconds = 0
    return timedelta(seconds=min(max(seconds, 0), LONGEST_WAIT.total_seconds()))


class Webhooks:
    """Writes deliveries, signs them, and judges their receivers' answers."""

    def __init__(self, poster: Poster, publisher: Publisher, company_prefixes: tuple[str, ...]) -> None:
        self._poster = poster
        self._publisher = publisher
        self._company_prefixes = company_prefixes

    async def deliver(self, subscription: Subscription, outcome: list[Event] | EpcisError) -> None:
        """Raises DeliveryError unless the receiver answers 2xx, or the broker acknowledges it."""
        size = len(outcome) * _ABOUT_AN_EVENT if isinstance(outcome, list) else 0
        body, headers = await in_thread_if_large(size, lambda: self._message(subscription, outcome))
        if subscription.signature_token:
            digest = hmac.digest(subscription.signature_token.encode(), body, "sha256")
            headers["GS1-Signature"] = base64.b64encode(digest).decode()
        if is_mqtt(subscription.dest):
            await self._publish(subscription.dest, body, headers)
        else:
            await self._post(subscription.dest, body, headers)

    async def _publish(self, dest: str, body: bytes, headers: dict[str, str]) -> None:
        try:
            await self._publisher.publish(dest, body, headers)
        except BrokerError as error:
            raise DeliveryError(str(error), too_large=error.too_large) from None

    async def _post(self, dest: str, body: bytes, headers: dict[str, str]) -> None:
        try:
            status, retry_after = await self._poster.post(dest, body, headers)
        except TimeoutError:
            raise DeliveryError(f"The destination did not answer in {TIMEOUT} s.") from None
        except aiohttp.ClientHttpProxyError as error:
            raise DeliveryError(f"The proxy answered {error.status}.") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            party = "proxy" if isinstance(error, aiohttp.ClientProxyConnectionError) else "destination"
            raise DeliveryError(f"The {party} could not be reached: {cause}.") from None
        if status // 100 != 2:
            wait = wait_asked_by(retry_after, datetime.now(UTC))
            party = "proxy" if status == 407 else "destination"
            raise DeliveryError(f"The {party} answered {status}.", too_large=status == 413, wait=wait)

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
