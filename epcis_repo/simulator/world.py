"""What all sites share: the clock, chance, serial numbers, the thermometers, and the stream of events."""

import math
from collections import Counter, deque
from collections.abc import Generator
from datetime import UTC, datetime, timedelta, timezone
from random import Random
from typing import Any

import simpy

from epcis_repo.model.events.event import CBVMDA, Event, Field, Location, Reference
from epcis_repo.model.times import Instant
from epcis_repo.simulator.companies import Company, Station

Process = Generator[simpy.Event, Any, None]

IOT = "https://example.com/iot"
SAMPLE_SECONDS = 10
_ZONE, _OFFSET = timezone(timedelta(hours=9)), "+09:00"
_OWNER = "urn:epcglobal:cbv:sdt:owning_party"
_SERIALS_A_RUN = 10**7
_SERIAL_BITS = 37  # with twelve digits, they still fit on a tag of 96 bits


class World:
    """What all parts of a simulation share: its clock, its random numbers and its events."""

    def __init__(self, seed: int, start: datetime, serials_in_order: bool) -> None:
        self.env = simpy.Environment()
        self.random = Random(seed)
        self.outbox: deque[Event] = deque()
        self._start = start.astimezone(_ZONE).replace(microsecond=0)
        self._serials_in_order = serials_in_order
        self._counts: Counter[tuple[str, str]] = Counter()
        # So that runs with different seeds can share a repository without sharing objects.
        self._first_serial = seed % 100 * _SERIALS_A_RUN

    @property
    def now(self) -> Instant:
        local = self._start + timedelta(milliseconds=round(self.env.now * 1000))
        return Instant(local.isoformat(timespec="milliseconds"), local.astimezone(UTC))

    def serial(self, company: Company, kind: str) -> int:
        self._counts[company.prefix, kind] += 1
        return self._first_serial + self._counts[company.prefix, kind]

    def item(self, company: Company, kind: str) -> str:
        """The EPC of a new one."""
        serial = self.serial(company, kind)
        return company.item(serial if self._serials_in_order else _scrambled(serial))

    def trade(self, seller: Company, buyer: Company) -> dict[str, Any]:
        """The fields that name a new order, its despatch advice and its parties."""
        papers = (
            Reference("urn:epcglobal:cbv:btt:po", buyer.document(self.serial(buyer, "document"))),
            Reference("urn:epcglobal:cbv:btt:desadv", seller.document(self.serial(seller, "document"))),
        )
        return {
            "biz_transaction_list": papers,
            "source_list": (Reference(_OWNER, seller.location()),),
            "destination_list": (Reference(_OWNER, buyer.location()),),
        }

    def about(self, seconds: float) -> simpy.Timeout:
        return self.env.timeout(seconds * self.random.uniform(0.8, 1.2))

    def samples_since(self, since: float) -> range:
        """The moments after `since` at which sensors have sampled; at least the latest one."""
        latest = int(self.env.now // SAMPLE_SECONDS) * SAMPLE_SECONDS
        first = int(since // SAMPLE_SECONDS + 1) * SAMPLE_SECONDS
        return range(min(first, latest), latest + 1, SAMPLE_SECONDS)

    def temperatures(self, moments: range, above_normal: float = 0) -> Field:
        """In degrees Celsius: between 17 and 25, by the time of day."""
        normal = 21 + 3 * math.sin(math.tau * moments[0] / 86_400) + above_normal
        return Field(IOT, "temperature", ", ".join([f"{normal + self.random.uniform(-1, 1):.1f}" for _ in moments]))

    def record(
        self,
        kind: str,
        site: Company,
        station: Station,
        step: str,
        disposition: str = "in_progress",
        *,
        since: float | None = None,
        sensors: tuple[Field, ...] = (),
        **fields: Any,
    ) -> None:
        """Adds an event that happens now, with `sensors`, or else the temperatures of a step that began at `since`."""
        self.outbox.append(
            Event(
                kind + "Event",
                self.now,
                _OFFSET,
                biz_step=f"urn:epcglobal:cbv:bizstep:{step}",
                disposition=f"urn:epcglobal:cbv:disp:{disposition}",
                read_point=Location(site.location(station)),
                biz_location=None if disposition == "in_transit" else Location(site.location()),
                extensions=sensors
                or (self.temperatures(self.samples_since(self.env.now if since is None else since)),),
                prefixes={IOT: "iot", CBVMDA: "cbvmda"} if "ilmd" in fields else {IOT: "iot"},
                **fields,
            )
        )

    def observe(self, site: Company, station: Station, step: str, epcs: tuple[str, ...], **fields: Any) -> None:
        self.record("Object", site, station, step, action="OBSERVE", epc_list=epcs, **fields)

    def commission(self, site: Company, station: Station, epcs: tuple[str, ...], **fields: Any) -> None:
        self.record("Object", site, station, "commissioning", "active", action="ADD", epc_list=epcs, **fields)

    def work_on(self, site: Company, station: Station, step: str, epc: str, seconds: float) -> Process:
        since = self.env.now
        yield self.about(seconds)
        self.observe(site, station, step, (epc,), since=since)


def _scrambled(serial: int) -> int:
    """It looks random. Each step can be undone, so no two serial numbers become one."""
    for odd_factor in (0x1F3D5B79A3, 0x0C6A4A7935):
        serial = serial * odd_factor % (1 << _SERIAL_BITS)
        serial ^= serial >> (_SERIAL_BITS // 2)
    return 100_000_000_000 + serial
