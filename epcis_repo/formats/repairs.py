"""The one table of repairs, for XML and for JSON. Each mends a mistake with one meaning, and drops no value."""

from collections.abc import Iterable
from enum import StrEnum

from epcis_repo.formats.to_epcis2 import WRAPPERS
from epcis_repo.formats.xml.layout import TIMES
from epcis_repo.model.events.event import STANDARD_FIELDS, STANDARD_TYPES, VENDOR
from epcis_repo.model.identifiers.uris import as_uri

# A vendor's field that stood where the standard allows none is kept in an extension with these names.
MISPLACED, FOUND_IN, BELONGS_TO = "misplaced", "foundIn", "belongsTo"
ANY_TIME = "2000-01-01T00:00:00Z"  # stands in for a creationDate while the rest of a document is judged
NO_ZONE = "has no time zone, and was read in the event's eventTimeZoneOffset"  # which takes no permission


class Repair(StrEnum):
    """Each value is what the warning says."""

    TIME = "was rewritten in the standard's form of a time"
    OFFSET = "was rewritten as hours and minutes, with a sign and a colon"
    NO_OFFSET = "had no eventTimeZoneOffset, and was given that of its eventTime"
    RECORD_TIME = "is no time, and the repository stamps its own"
    CAPITALS = "was put in capitals"
    SPELLING = "was spelt as the standard has it"
    EMPTY = "was empty, which the schema does not allow, and was left out"
    NO_LIST = "had no list of EPCs, and was given an empty one"
    LONE_ENTRY = "was its one entry alone, which was put in a list"
    BARE_PLACE = "was its identifier alone, which was put in an id"
    NOT_A_URI = "is not a URI, and was made one by percent-encoding"
    WRAPPER = "was moved to where this version of EPCIS has it"
    NO_NAMESPACE = f"has no namespace, and was given {VENDOR}"
    MISPLACED = f"stands where the standard allows no extension, and is kept in the event's {VENDOR}#{MISPLACED}"
    FRAME = "lacks a part that is not needed to read it"
    HEADER = "is not as the standard has it outside its events, and is kept as sent"
    STRAY_EVENTS = "has events outside the standard's list, which were read from there"

    # These mistakes can be made in only one syntax, or are none in the other.
    XML_ORDER = "its elements were put in the standard's order"
    XML_TWICE = "stood twice, and the two were joined"
    XML_EPCIS_NAMESPACE = "was taken out of the EPCIS namespace, to which only the root element belongs"
    XML_PREFIX = "uses a prefix that it does not declare, which was given its usual namespace or a vendor's"
    JSON_TERM = "was written as JSON spells a term"
    JSON_TYPE = "was made the type of value that the standard has there"
    JSON_TWICE = "had an entry twice, and now has it once"
    JSON_DRAFT = "is the 2.0 draft's way to give a type, and was renamed to type"
    JSON_TAG_HEX = "is the hex of a tag, and was written as its EPC"
    JSON_UNTYPED_REPORT = "has no type, and was given urn:epcis-repo:unspecified"


_INNER = (
    *("id", "epc", "quantityElement", "uom", "bizTransaction", "source", "destination", "set", "unset"),
    *("declarationTime", "reason", "correctiveEventIDs", "correctiveEventID"),
    *("sensorElement", "sensorMetadata", "sensorReport"),
)
_EVENT_NAMES = {name.lower() for name in (*TIMES, *WRAPPERS, *STANDARD_FIELDS, *STANDARD_TYPES)}
_SPELLINGS = {name.lower(): name for name in (*TIMES, *WRAPPERS, *STANDARD_FIELDS, *STANDARD_TYPES, *_INNER)}
_SPELLINGS |= {"epcs": "epcList", "childepclist": "childEPCs"}


def is_standard(name: str) -> bool:
    """Whether it is, but for its case, a field of some event. If so it is misplaced, and no vendor's own."""
    return name.lower() in _EVENT_NAMES


def respelled(name: str, allowed: Iterable[str]) -> str | None:
    """The allowed name that it is but for its spelling, unless it is right already."""
    right = _SPELLINGS.get(name.strip().lower().replace("_", "").replace("-", ""))
    return right if right and right != name and right in allowed else None


def is_one_identifier(text: str) -> bool:
    return text.count("urn:") + text.count("://") == 1 and as_uri(text) == text
