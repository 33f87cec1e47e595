"""The lookup keys that may be random, called serials: serial numbers, tags, free URIs and eventIDs.

In an index that begins with such a key, each new one lands on another page. So it is stored behind an epoch, a number
that goes up as serials are stored, and only the latest epoch's pages are written. `store/directory` finds the epochs.
A pattern cannot seek every epoch, so an event also has a product key for each product that it names in each role.
"""

import re
from collections.abc import Iterable
from hashlib import blake2b

EPOCH_KEYS = 100_000  # their pages of the index fit in MongoDB's smallest cache, with room to spare
HASH_BITS, EPOCH_BITS = 40, 24
OBJECT_ROLES = "ecpiox"
SERIAL_ROLES = OBJECT_ROLES + "n"
IN_EPOCH, PRODUCT = "~", "!"  # marks, as in `lookup_keys`. They sort after and before all others.
SERIAL_START = len("e~000000")

_SGTIN = ":sgtin:"  # an epoch takes its place, so the commonest keys are no longer than they would be without
_OWN_SCHEME = ":product:"  # such a name is looked up by its start, for its product
_product_in = re.compile(r":(?:sgtin|upui):[0-9][^.]*\.[^.]*\.|/01/[^/]*/(?:21|235)/").match


def serial_in(key: str) -> str | None:
    """What stands behind the epoch when this key is stored. None if it is stored as it is."""
    is_free = key[1] == "=" and _OWN_SCHEME not in key
    if key[0] == "n" or (key[0] in OBJECT_ROLES and (is_free or _product_in(key, 1))):
        short = key[1:].removeprefix(_SGTIN)
        return short if short[:1].isdigit() else key[1:]
    return None


def start_of_epoch(epoch: int) -> str:
    """What follows the role in each of its keys."""
    return f"{IN_EPOCH}{epoch:06x}"


def without_epoch(key: str) -> str:
    if key[1] != IN_EPOCH:
        return key
    return key[0] + plain_rest(key[SERIAL_START:])


def plain_rest(serial: str) -> str:
    """Its key with no epoch, after the role."""
    return _SGTIN + serial if serial[0].isdigit() else serial


def epoch_of(key: str) -> int:
    return int(key[2:SERIAL_START], 16)


def product_key(key: str) -> str | None:
    found = _product_in(key, 1) if key[0] in OBJECT_ROLES else None
    return found and key[0] + PRODUCT + found[0]


def has_all_of(stored: Iterable[str], keys: Iterable[str]) -> bool:
    """Whether an event's stored keys stand for these, with the product keys that they need."""
    present = {without_epoch(key): key for key in stored}
    in_epochs = (plain for plain, key in present.items() if plain != key)
    return present.keys() >= {*keys, *filter(None, map(product_key, in_epochs))}


def hash_of(serial: str) -> int:
    return int.from_bytes(blake2b(serial.encode(), digest_size=HASH_BITS // 8).digest())


class EpochGiver:
    """Puts one document's serials in epochs. It counts on from the serials that were stored when it began."""

    def __init__(self, stored: int) -> None:
        self._stored = stored
        self.given = 0
        self.epochs: set[int] = set()
        self.products: set[str] = set()  # their keys

    def keys_to_store(self, keys: list[str]) -> list[str]:
        """Of one event."""
        epoch = (self._stored + self.given) // EPOCH_KEYS
        start, count = start_of_epoch(epoch), 0
        stored, products = [], {}
        same_product, head, cut = "\0", "", 0  # most keys of a list are of the product before them
        for key in keys:
            if not key.startswith(same_product):
                serial = serial_in(key)
                if serial is None:
                    stored.append(key)
                    continue
                same_product, head, cut = "\0", key[0] + start, len(key) - len(serial)
                product = product_key(key)
                if product:
                    products[product] = same_product = key[: len(product) - len(PRODUCT)]
            stored.append(head + key[cut:])
            count += 1
        if count:
            self.given += count
            self.epochs.add(epoch)
            self.products.update(products)
        return [*stored, *products]
