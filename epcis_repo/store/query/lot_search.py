"""A filter for the events of some lots, among those that have no business keys yet. No index serves it."""

import re
from collections.abc import Collection

from bson import Regex

from epcis_repo.model.lots import LOT_FIELD
from epcis_repo.model.query.parameters import QUANTITY_SUBJECTS
from epcis_repo.store.connection import Document

_IDENTIFIERS = ["epcList", "childEPCs", "inputEPCList", "outputEPCList", "parentID", "epcClass"]
_IDENTIFIERS += [f"{name}.epcClass" for name in QUANTITY_SUBJECTS]
_LONGEST_REGEX = 10_000


def unkeyed_events_of(numbers: Collection[str]) -> Document:
    """It lets some other events through. Punctuation is not compared, since an identifier may escape it."""
    wanted = "|".join(".+".join(re.split("[^A-Za-z0-9]+", number)) for number in numbers)
    wanted = wanted if len(wanted) < _LONGEST_REGEX else ".+"
    text = Regex(rf"^\s*(?:{wanted})\s*$", "s")
    field = {"fieldName": Regex(f"#{LOT_FIELD}$")}
    stated = {"$elemMatch": field | {"$or": [{"values": text}, {"text": text}]}}
    inside = Regex(rf"(?:/10/|/lot/|[?&]10=|class:.*\.)(?:{wanted})(?:$|[/?&#])")
    ways = [
        {"ilmd.inner": stated},
        {"extensions": stated},
        {"extensions.inner": stated},
        *({path: inside} for path in _IDENTIFIERS),
    ]
    return {"keys": {"$not": Regex("^k=")}, "$or": ways}
