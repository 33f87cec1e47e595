"""Short ways to write a history. An object is one letter, and a time is a number of seconds."""

from urllib.parse import quote

from tests.support.documents import at, json_document, observation, place

LOT = "urn:epc:class:lgtin:9520001.011111.L1"
PRODUCT = "urn:epc:idpat:sgtin:9520001.011111.*"
FLOUR = "urn:epc:class:lgtin:9520001.022222.F1"
SSCC = "urn:epc:id:sscc:9520001.000000000"


def amounts(name, quantity, **uom):
    return [{"epcClass": name, **({} if quantity is None else {"quantity": quantity}), **uom}]


def there(number, **more):
    return {"bizLocation": {"id": place(number)}, **more}


def urn(name):
    return name if ":" in name else f"urn:epc:id:sgtin:9520001.011111.{name}"


def short(identifier):
    return identifier.replace("/", ".").rpartition(".")[2]


def seen(time, names, action="OBSERVE", **more):
    return observation(time, epcList=[urn(name) for name in names], action=action, **more)


def moved(time, action, parent, children="", type="AggregationEvent", **more):
    lists = {"epcList": None, "parentID": urn(parent), "childEPCs": [urn(name) for name in children]}
    return observation(time, type=type, action=action, **lists, **more)


def made(time, inputs=(), outputs=(), **more):
    lists = {"inputEPCList": [urn(name) for name in inputs], "outputEPCList": [urn(name) for name in outputs]}
    return observation(time, type="TransformationEvent", epcList=None, action=None, **lists, **more)


def withdrawn(event):
    return event | {"errorDeclaration": {"declarationTime": at(10**6)}}


def tell(api, *events):
    api.capture(json_document(*events))


def ask(api, name, what, **parameters):
    reply = api.call("GET", f"/epcs/{quote(urn(name), '')}/{what}", params=parameters)
    assert reply.status_code == 200, reply.text
    return reply.json()


def outline(steps):
    """As in "1 2c 3cp": each step's second, and the containers through which it applies."""
    times = [(step.get("event") or step)["eventTime"] for step in steps]
    return " ".join(f"{int(time[17:19])}{''.join(map(short, s['via']))}" for time, s in zip(times, steps, strict=True))


def trace(api, name, **parameters):
    return outline(ask(api, name, "trace", **parameters)["steps"])


def tree(node):
    inner = "".join(map(tree, node["children"]))
    return short(node["epc"]) + (f"({inner})" if inner else "")
