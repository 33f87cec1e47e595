"""Short ways to write a history among companies. A site is a digit with a GLN of its own, and a time is in hours."""

from tests.support.documents import at
from tests.tracing.stories import LOT, SSCC, amounts, ask, moved, seen, short

HOUR = 3600
P, Q, CASE = SSCC + "1", SSCC + "2", SSCC + "3"
ORDER = {"bizTransactionList": [{"type": "po", "bizTransaction": "urn:x:1"}]}


def site(number, room=0):
    return f"urn:epc:id:sgln:952000{number}.00001.{room}"


def site_of(row):
    place = row["bizLocation"] or row["readPoint"]
    return place.split(".")[0][-1] if place else "-"


def hour(number):
    return at(number * HOUR)


def here(number, room=0):
    return {"bizLocation": {"id": site(number, room)}}


def kg(quantity, lot=LOT):
    return amounts(lot, quantity, uom="KGM")


def _goods(goods):
    """A number is so many kilograms of the lot."""
    if isinstance(goods, int | float):
        return "", {"quantityList": kg(goods)}
    return ([goods] if ":" in goods else goods), {}


def step(time, name, goods, number, action="OBSERVE", room=0, **more):
    objects, quantities = _goods(goods)
    return seen(time * HOUR, objects, action, bizStep=name, **here(number, room), **quantities, **more)


def make(time, goods, number=1, **more):
    lot = {} if isinstance(goods, int | float) else {"ilmd": {"cbvmda:lotNumber": "L1"}}
    return step(time, "commissioning", goods, number, "ADD", **lot, **more)


def ship(time, goods, origin, to=None, **more):
    objects, quantities = _goods(goods)
    addressed = {"destinationList": [{"type": "owning_party", "destination": site(to)}]} if to else {}
    fields = {"bizStep": "shipping", "readPoint": {"id": site(origin, 7)}, **addressed, **quantities}
    return seen(time * HOUR, objects, **fields | more)


def receive(time, goods, number, **more):
    return step(time, "receiving", goods, number, **more)


def pack(time, parent, goods, number, action="ADD", **more):
    objects, quantities = _goods(goods)
    listed = {"childQuantityList": quantities["quantityList"]} if quantities else {}
    return moved(time * HOUR, action, parent, objects, **here(number), **listed, **more)


def unpack(time, parent, goods, number, **more):
    return pack(time, parent, goods, number, "DELETE", **more)


def deliver(time, goods, origin, to):
    return ship(time, goods, origin, to), receive(time + 5, goods, to)


def shown(row):
    """As in "2" at site 2, "2p" packed there, ">3" under way to 3, "2:30" for a quantity, and a ? for a doubt."""
    if not row["holder"]:
        text = row["state"]
    elif row["holder"] == "shipment":
        text = ">" + (row["recipient"].split(".")[0][-1] if row["recipient"] else "")
    else:
        text = site_of(row) + "p" * (row["holder"] == "container")
    quantity = f":{row['quantity']}" if row["uom"] else ""
    return text + quantity + "?" * bool(row["uncertain"])


def where(api, name):
    """An object's rows in their order, or a lot's sorted."""
    reply = ask(api, name, "recall")
    rows = [row for row in reply["objects"] if short(row["epc"]) == short(name)]
    return " ".join(map(shown, rows) if reply["kind"] == "object" else sorted(map(shown, rows)))
