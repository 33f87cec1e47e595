"""Why an answer may be wrong, in the sentences that it gives."""

from collections.abc import Collection
from enum import Enum, auto


class Doubt(Enum):
    """The names are stored in the summaries."""

    @staticmethod
    def _generate_next_value_(name: str, *_: object) -> str:
        return name

    RELOADED = auto()
    STOPPED_HERE = auto()
    SEEN_ALONE = auto()
    WENT_ALONG = auto()
    SHIPPED_BEFORE = auto()
    SHIPPED_THAT_DAY = auto()
    USED_CONTAINER = auto()
    IN_A_LOT = auto()
    SEEN_AGAIN = auto()
    SAME_INSTANT = auto()
    MISDATED = auto()
    NO_QUANTITY_IN = auto()
    NO_QUANTITY_OUT = auto()
    MIXED_UNITS = auto()
    OVERDRAWN = auto()
    PRESUMED_GONE = auto()
    PRESUMED_RECEIVED = auto()
    MAYBE_LOOSE = auto()
    PARTLY_USED = auto()
    LEFT_OUT = auto()
    VOID_UNSURE = auto()
    VOID_UNMATCHED = auto()
    RECEIVED_IN_ANOTHER_UNIT = auto()
    RETOLD = auto()
    NAMED_AS_SOURCE = auto()
    ONLY_PAPERS = auto()
    ADDED_AGAIN = auto()
    COUNTED_LESS = auto()
    MADE_ELSEWHERE_TOO = auto()
    UNSHIPPED = auto()
    PARTLY_RECEIVED = auto()
    PICKED = auto()
    LEFT_WITH_NO_LOT = auto()
    LEFT_WITH_NO_SERIAL = auto()
    RECEIVED_WITH_NO_LOT = auto()
    RECEIVED_WITH_NO_SERIAL = auto()

    __hash__ = object.__hash__  # Enum's own is slow


_SENTENCES = {
    Doubt.RELOADED: "No event unpacks it. Its container was loaded again, so it is taken to have been left here.",
    Doubt.STOPPED_HERE: "Its container stopped here, and came back, moved or was reloaded. It may have been unpacked.",
    Doubt.SEEN_ALONE: "It was seen here without its container, which then left. It may have stayed.",
    Doubt.WENT_ALONG: "Its container was sent here. It is taken to have stayed behind.",
    Doubt.SHIPPED_BEFORE: "It was shipped here, and then again to another. No event cancels that, or brings it back.",
    Doubt.SHIPPED_THAT_DAY: "Its container was shipped here on the day of its packing, at a time that is not given.",
    Doubt.USED_CONTAINER: "Its container went into a transformation, and was seen again.",
    Doubt.IN_A_LOT: "It is packed in a lot of containers, and no event says how much is in each.",
    Doubt.SEEN_AGAIN: "It was seen again after an event that destroyed it, decommissioned it or used it up.",
    Doubt.SAME_INSTANT: "It was seen here and elsewhere at one instant, and nothing says which came last.",
    Doubt.MISDATED: "An event about it is dated long after it was recorded, so its true time is unknown.",
    Doubt.NO_QUANTITY_IN: "An event shows some here, and gives no quantity.",
    Doubt.NO_QUANTITY_OUT: "Some left with no quantity given, so less may be here.",
    Doubt.MIXED_UNITS: "Some left in a unit that cannot be converted, so less may be here.",
    Doubt.OVERDRAWN: "More left than any event shows coming here, so more may be here.",
    Doubt.PRESUMED_GONE: "Some was seen elsewhere, and is taken to have come from here, though no event says so.",
    Doubt.PRESUMED_RECEIVED: "It is taken as received, though no receipt names its papers or its recipient.",
    Doubt.MAYBE_LOOSE: "An event lists some here with no container. It may mean what containers held, or more.",
    Doubt.PARTLY_USED: "Its container went into a transformation that lists less than it held.",
    Doubt.LEFT_OUT: "A container that was packed here was later seen with less in it.",
    Doubt.VOID_UNSURE: "A void may have cancelled this shipment, or another.",
    Doubt.VOID_UNMATCHED: "A void here fits no shipment that was under way.",
    Doubt.RECEIVED_IN_ANOTHER_UNIT: "It is taken as received, though the unit of the receipt cannot be converted.",
    Doubt.RETOLD: "Two arrivals here are taken to be one, and may have been two.",
    Doubt.NAMED_AS_SOURCE: "A receipt names it as its source, and no event shows what it has.",
    Doubt.ONLY_PAPERS: "A transaction names this recipient, and no event shows the goods going there.",
    Doubt.ADDED_AGAIN: "An ADD here is taken to tell of what was here already, and may have made more.",
    Doubt.COUNTED_LESS: "A count here found less.",
    Doubt.MADE_ELSEWHERE_TOO: "It is made at several sites, which may tell of the same goods.",
    Doubt.UNSHIPPED: "Some came with no shipment that an event shows.",
    Doubt.PARTLY_RECEIVED: "This is the rest of a shipment, of which less was received.",
    Doubt.PICKED: "More left than lay loose, so some is taken to have come out of this container.",
    Doubt.LEFT_WITH_NO_LOT: "Some may have left under events that name only the product.",
    Doubt.LEFT_WITH_NO_SERIAL: "It may have left under an event that names only its lot.",
    Doubt.RECEIVED_WITH_NO_LOT: "It may have been received under an event that names only the product.",
    Doubt.RECEIVED_WITH_NO_SERIAL: "It may have been received under an event that names only its lot.",
}

# These say nothing of a place from which all has left.
MINOR = frozenset({Doubt.UNSHIPPED, Doubt.PARTLY_RECEIVED, Doubt.COUNTED_LESS, Doubt.MISDATED, Doubt.SEEN_AGAIN})


def explained(doubts: Collection[Doubt]) -> str | None:
    if not doubts:
        return None
    return " ".join(sentence for doubt, sentence in _SENTENCES.items() if doubt in doubts)
