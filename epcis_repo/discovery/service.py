"""The Discovery Service: it takes signed notices from registered repositories, and says where an object's story is."""

import asyncio
from collections.abc import Sequence
from typing import TypedDict

import msgspec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from msgspec.structs import replace
from yarl import URL

from epcis_repo.discovery.model import Notice, Publisher, Signed, from_text
from epcis_repo.discovery.store import DiscoveryIndex, notice_of
from epcis_repo.history.evidence import Evidence
from epcis_repo.history.replay.steps import Step
from epcis_repo.model.errors import CaptureLimitError, ForbiddenError, NoSuchNameError, ValidationError
from epcis_repo.model.limits import MAX_NAME_LENGTH
from epcis_repo.model.messages import quoted
from epcis_repo.model.replies import Remarks, Time
from epcis_repo.model.times import Nanos, format_nanoseconds, parse_instant


class DiscoveredStep(TypedDict):
    """An event that a repository has published a notice of."""

    eventTime: Time
    type: str
    action: str | None
    repository: str
    via: list[str]


class DiscoveredReply(Remarks):
    """Who holds an object's story."""

    epc: str
    repositories: list[str]
    steps: list[DiscoveredStep]


class Discovery:
    """The Discovery Service's operations."""

    def __init__(self, index: DiscoveryIndex, budget: int) -> None:
        self._index = index
        self._budget = budget

    async def publishers(self) -> list[Publisher]:
        return list((await self._index.publishers()).values())

    async def register(self, publisher: Publisher) -> None:
        try:
            Ed25519PublicKey.from_public_bytes(from_text(publisher.public_key))
            url = URL(publisher.url)
            if url.scheme not in ("http", "https") or not url.host or url.user or not publisher.url.isprintable():
                raise ValueError
        except ValueError:
            raise ValidationError(
                "A publisher needs the publicKey that `discovery keygen` prints, and an http or https url."
            ) from None
        await self._index.register(publisher)

    async def revoke(self, public_key: str) -> None:
        """What it has published is no longer shown, until it is registered again."""
        if not (found := await self._index.publishers(public_key)):
            raise NoSuchNameError(f"There is no publisher {quoted(public_key)}.")
        await self._index.register(replace(found[public_key], revoked=True))

    async def accept(self, batch: Sequence[Signed]) -> None:
        """One notice that is not in order refuses them all."""
        keys = set(await self._index.trusted())
        await self._index.add(
            await asyncio.to_thread(lambda: [_verified(n, each, keys) for n, each in enumerate(batch, 1)])
        )

    async def discover(self, epc: str, start: Nanos, end: Nanos) -> DiscoveredReply:
        evidence = Evidence(await self._index.source(self._budget))
        history = evidence.history
        await evidence.follow([name := history.name(epc)], (start, end))
        nearest: dict[bytes, Step] = {}  # a notice has a row for each object that it names
        for step in await evidence.think(lambda: history.trace(name, start, end)):
            notice = notice_of(step.record)
            if notice not in nearest or len(step.via) < len(nearest[notice].via):
                nearest[notice] = step
        steps: list[DiscoveredStep] = [
            {
                "eventTime": format_nanoseconds(step.time),
                "type": step.record.event.type,
                "action": step.record.event.action,
                "repository": step.record.origin,
                "via": [history.written[each] for each in step.via],
            }
            for step in nearest.values()
        ]
        repositories = list(dict.fromkeys(step["repository"] for step in steps))
        remarks: Remarks = {"truncated": evidence.truncated, "warnings": evidence.warnings}
        return {"epc": epc, "repositories": repositories, "steps": steps, **remarks}


def _verified(number: int, signed: Signed, keys: set[str]) -> Notice:
    try:
        notice = msgspec.json.decode(signed.notice, type=Notice)
        parse_instant(notice.event_time)
    except ValueError as error:
        raise ValidationError(f"Record {number} is not a notice: {error}.") from None
    if notice.publisher not in keys:
        raise ForbiddenError(f"Record {number} is from a publisher that is unknown or revoked.")
    try:
        Ed25519PublicKey.from_public_bytes(from_text(notice.publisher)).verify(
            from_text(signed.signature), signed.notice.encode()
        )
    except (InvalidSignature, ValueError):
        raise ForbiddenError(f"Record {number} does not match its signature.") from None
    names = notice.type, notice.action, notice.parent, *notice.objects, *notice.inputs, *notice.outputs, *notice.marks
    if (longest := max(len(name or "") for name in names)) > MAX_NAME_LENGTH:
        raise CaptureLimitError(
            f"Record {number} has a name of {longest:,} characters, and the limit is {MAX_NAME_LENGTH:,}."
        )
    return notice
