"""Shares leased work out between the servers. A server that has less than its share asks the busiest for some."""

from collections import defaultdict
from collections.abc import Mapping

from bson import ObjectId


def to_ask_for(owners: Mapping[str, ObjectId], asker: ObjectId) -> list[str]:
    """Half the difference from the busiest server. A difference of one is left, so that nothing goes round."""
    shares: defaultdict[ObjectId, list[str]] = defaultdict(list)
    for name, owner in owners.items():
        shares[owner].append(name)
    largest: list[str] = max(shares.values(), key=len, default=[])
    return largest[: (len(largest) - len(shares[asker])) // 2]
