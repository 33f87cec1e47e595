"""The paper's documents (its Fig. 5) and queries (its Table V), made from the simulator's events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random
from typing import Any

from epcis_repo.model.events.event import Event, Field, field_name
from epcis_repo.model.events.extension_values import typed_values
from epcis_repo.model.times import format_utc

Document = dict[str, Any]
KINDS = ("Q1", "Q2", "Q3")
BASELINE_INDEXES = (["readPoint", "eventTime"], ["epcList", "eventTime"], ["parentID", "eventTime"], ["recordTime"])
_REACH = {"Q1": timedelta(minutes=30), "Q2": timedelta(days=1), "Q3": timedelta(days=1)}


def paper_document(event: Event) -> Document:
    """Fig. 5 predates transformations. Their inputs and outputs go in epcList, so that they are indexed too."""
    epcs = [*(event.epc_list or ()), *(event.input_epc_list or ()), *(event.output_epc_list or ())]
    document = {
        "eventType": event.type,
        "eventTime": event.event_time.utc,
        "recordTime": event.event_time.utc,
        "epcList": epcs,
        "childEPCs": event.child_epcs,
        "parentID": event.parent_id,
        "action": event.action,
        "readPoint": event.read_point and event.read_point.id,
        "bizLocation": event.biz_location and event.biz_location.id,
        "bizStep": event.biz_step,
        "disposition": event.disposition,
        "bizTransactionList": [{"type": each.type, "value": each.value} for each in event.biz_transaction_list or ()],
        "extensions": [
            {"fieldName": field_name(field.namespace, field.name), "prefix": "iot", "values": _values(field)}
            for field in event.extensions
        ],
    }
    return {name: value for name, value in document.items() if value}


def _values(field: Field) -> Sequence[Any]:
    return field.text.split("; ") if field.name == "GPS" else typed_values(field)


@dataclass(frozen=True)
class Question:
    kind: str
    subject: str  # the read point, the EPC or the parent
    start: datetime
    end: datetime

    @property
    def paper_filter(self) -> Document:
        fields: Document = {
            "Q1": {"readPoint": self.subject},
            "Q2": {"epcList": self.subject},
            "Q3": {"parentID": self.subject, "eventType": "AggregationEvent"},
        }
        return {**fields[self.kind], "eventTime": {"$gte": self.start, "$lt": self.end}}

    @property
    def parameters(self) -> dict[str, str]:
        fields = {
            "Q1": {"EQ_readPoint": self.subject},
            "Q2": {"MATCH_epc": self.subject},
            "Q3": {"MATCH_parentID": self.subject, "eventType": "AggregationEvent"},
        }
        return {**fields[self.kind], "GE_eventTime": format_utc(self.start), "LT_eventTime": format_utc(self.end)}


class Questions:
    """Draws questions evenly from all the events that it is shown, so that none is asked twice or has no answer."""

    def __init__(self, seed: int = 1) -> None:
        self._random = Random(seed)
        self._seen: dict[str, list[Question]] = {kind: [] for kind in KINDS}

    def notice(self, events: Iterable[Event], share: float = 0.05) -> None:
        for event in events:
            if self._random.random() < share and event.read_point:
                subjects = {"Q1": event.read_point.id, "Q3": event.parent_id}
                if event.epc_list and ":sgtin:" in event.epc_list[0]:
                    subjects["Q2"] = event.epc_list[0]
                for kind, subject in subjects.items():
                    if subject:
                        time, reach = event.event_time.utc, _REACH[kind]
                        self._seen[kind].append(Question(kind, subject, time - reach, time + reach))

    def draw(self, kind: str, count: int) -> list[Question]:
        """Repeats questions only where too few were seen."""
        seen = self._seen[kind]
        return self._random.sample(seen, count) if count <= len(seen) else self._random.choices(seen, k=count)
