"""Where something was last seen, by the events of its trace."""

from dataclasses import dataclass, field

from epcis_repo.model.dealings import Dealing
from epcis_repo.tracing.model import TraceEvent
from epcis_repo.tracing.voids import SHIPPING, VOID

DEPARTURES = (SHIPPING, "departing")
ARRIVALS = ("arriving", "unloading", "receiving", "accepting")
_ENDINGS = ("retail_selling", "dispensing", "destroying")
ENDED = ("retail_sold", "dispensed", "destroyed", "disposed")


def is_under_way(record: TraceEvent) -> bool:
    if record.step in (*ARRIVALS, VOID):
        return False
    return record.step in (*DEPARTURES, "transporting") or record.disposition == "in_transit"


def leaves_the_chain(record: TraceEvent) -> bool:
    """Some senders use the action DELETE for goods that only leave them."""
    if record.step in DEPARTURES:
        return False
    return record.decommissions or record.step in _ENDINGS or record.disposition in ENDED


@dataclass
class Whereabouts:
    """The latest news of an object, or of a part of a lot."""

    last_seen: str | None = None
    read_point: str | None = None
    biz_location: str | None = None
    disposition: str | None = None
    is_under_way: bool = False
    dealing: Dealing = field(default_factory=Dealing)
    _before_shipping: Dealing = field(default_factory=Dealing)
    _was_shipped: bool = False  # so the next order is another one

    def see(self, record: TraceEvent) -> None:
        event = record.event
        assert event is not None
        self.last_seen = event.event_time.text
        self.disposition = event.disposition or self.disposition
        if event.read_point or event.biz_location:
            self.read_point = event.read_point.id if event.read_point else None
            self.biz_location = event.biz_location.id if event.biz_location else None
        if is_under_way(record):
            self.is_under_way = True
        elif event.biz_location or record.step in (*ARRIVALS, VOID):
            self.is_under_way = False
        self._deal(record, Dealing.of(event))

    def _deal(self, record: TraceEvent, dealing: Dealing) -> None:
        if record.step == VOID:
            self.dealing, self._was_shipped = self._before_shipping, True
            return
        if record.type == "TransactionEvent" and record.action == "DELETE":
            return
        if record.step == SHIPPING:
            self._before_shipping = self.dealing
        is_news = record.step == SHIPPING or (dealing.papers and record.step not in ARRIVALS)
        is_the_same = dealing.shares_a_paper(self.dealing)
        if not is_the_same and ((is_news and self._was_shipped) or dealing.differs_in_a_paper(self.dealing)):
            self.dealing, self._was_shipped = Dealing(owner=self.dealing.owner), False
        self.dealing = self.dealing.joined(dealing)
        self._was_shipped |= record.step in (SHIPPING, *ARRIVALS)
