"""The features. A look-up has an answer of one size however much is stored, and a bulk job takes all that there is."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from urllib.parse import quote, urlencode

from epcis_repo.model.times import format_utc
from simulations.features.site import Site
from simulations.grocery import PACKER, Delivery
from simulations.harness import wait_for_views

WHOLE, FAULTY = "whole.jsonld", "faulty.jsonld"  # files of all the events
_EXPORT = "export.epcis"


class Feature(NamedTuple):
    """One row of the table."""

    name: str
    interface: str
    use: Callable[[Site], object]


def _path(route: str, **parameters: object) -> str:
    return f"{route}?{urlencode(parameters)}"


def _events(**parameters: object) -> str:
    return _path("/events", **parameters)


def _of(name: str, answer: str, **parameters: object) -> str:
    return _path(f"/epcs/{quote(name, safe='')}/{answer}", **parameters)


def _hours(delivery: Delivery, hours: int = 24) -> dict[str, str]:
    return {"from": format_utc(delivery.start), "to": format_utc(delivery.start + timedelta(hours=hours))}


def _rest(name: str, path: Callable[[Site], str]) -> Feature:
    return Feature(name, "REST", lambda site: site.get(path(site)))


def _csv(name: str, path: Callable[[Site], str]) -> Feature:
    return Feature(name, "CSV", lambda site: site.get(f"{path(site)}&format=csv"))


def _near(delivery: Delivery) -> dict[str, float]:
    return {"latitude": delivery.latitude, "longitude": 4.3}


def _readings(route: str, site: Site, **more: object) -> str:
    return _path(f"/sensors/{route}", type="Temperature", deviceID=site.late.truck, **_hours(site.late), **more)


def _rebuild(site: Site, view: str) -> None:
    if view == "sensors":
        site.ask("sensors", "rebuild")
    else:
        site.operate("summaries", "rebuild")
    wait_for_views(site.server.url)


def _index(site: Site) -> None:
    site.operate("index", "add", "pickerNumber")
    site.operate("index", "build")


def _logger_file(site: Site, device: str = "urn:example:logger") -> None:
    """It has a row for each delivery, and every thousandth is too warm."""
    readings = [{"type": "Temperature", "uom": "CEL", "column": "Temp"}]
    logger = {"format": "table", "deviceID": device, "timeZone": "+01:00", "columns": {"time": "Zeit"}}
    site.send("PUT", "/sources/logger", logger | {"readings": readings})
    rows = (f"{x.start:%d.%m.%Y %H:%M};{4 if x.number % 1000 else 12},{x.number % 10}" for x in site.deliveries)
    site.send("POST", "/sources/logger/reads", "\r\n".join(["Zeit;Temp", *rows]).encode())


def _reader(site: Site) -> None:
    site.send("PUT", "/sources/dock", {"format": "zebra", "readPoint": "urn:example:dock"})
    site.ask("simulate", "--reader", "zebra", "--source", "dock", "--events", len(site.deliveries) // 25)


def _alert(site: Site) -> None:
    """Until its last alarm is there."""
    device, alarms = "urn:example:lateLogger", -(-len(site.deliveries) // 1000)
    site.send("PUT", "/alerts/late", {"type": "Temperature", "max": 8, "deviceID": device})
    _logger_file(site, device)
    while site.count(_events(EQ_deviceID=device, EQ_exception="ALARM_CONDITION", perPage=1000)) < alarms:
        time.sleep(0.05)
    site.send("DELETE", "/alerts/late", b"")


LOOK_UPS = [
    _rest("An item", lambda x: _events(MATCH_anyEPC=x.early.items[0])),
    _rest("An event by its ID", lambda x: f"/events/{x.early.event_id(3)}"),
    _rest("A pooled crate's first page", lambda x: _events(MATCH_anyEPC=x.late.crate, perPage=10)),
    _rest("An order", lambda x: _events(transaction=x.early.order)),
    _rest("A new product's pattern", lambda x: _events(MATCH_anyEPC=f"urn:epc:idpat:sgtin:{x.late.product}.*")),
    _rest("A new brand's pattern", lambda x: _events(MATCH_anyEPC=f"urn:epc:idpat:sgtin:{x.late.brand}.*.*")),
    _rest(
        "A seller with a step that it never has", lambda x: _events(EQ_source_owning_party=PACKER, EQ_bizStep="packing")
    ),
    _rest("A read point with such a step", lambda x: _events(EQ_readPoint=PACKER, EQ_bizStep="retail_selling")),
    _rest(
        "A new buyer, by record time",
        lambda x: _events(EQ_destination_owning_party=x.late.shop, orderBy="recordTime", orderDirection="ASC"),
    ),
    _rest(
        "A former shop, latest record first",
        lambda x: _events(EQ_bizLocation=x.early.shop, orderBy="recordTime", orderDirection="DESC"),
    ),
    _rest("`/epcs`", lambda x: "/epcs"),
    _rest("`/bizLocations`", lambda x: "/bizLocations"),
    _rest("`/capture`", lambda x: "/capture?perPage=10"),
    _rest("`/headers`", lambda x: _path("/headers", transaction=x.early.order)),
    _rest("`/search`", lambda x: _path("/search", text=f"P{x.early.number}")),
    _rest("`/status`", lambda x: "/status"),
    _rest("`/stats`", lambda x: "/stats"),
    _rest("Trace", lambda x: _of(x.late.items[0], "trace")),
    _rest("Contents of a pooled crate", lambda x: _of(x.late.crate, "contents", at=_hours(x.late, 1)["to"])),
    _rest("Lineage", lambda x: _of(x.late.items[0], "lineage")),
    _rest("An item's dwell times", lambda x: _of(x.late.items[0], "dwell")),
    _rest("Recall of a harvest", lambda x: _of(x.late.harvest, "recall")),
    _csv("Recall of a harvest", lambda x: _of(x.late.harvest, "recall")),
    Feature("Whereabouts", "REST", lambda x: x.send("POST", "/whereabouts", {"epcs": x.late.items})),
    _rest("`/shipped` in a day", lambda x: _path("/shipped", **_hours(x.late))),
    _rest("`/dwell` in a day", lambda x: _path("/dwell", **_hours(x.late))),
    _rest(
        "A site's stock on its first day",
        lambda x: _path(f"/bizLocations/{PACKER}/stock", at=_hours(x.deliveries[0])["to"]),
    ),
    _rest("A logger's readings in a day", lambda x: _readings("readings", x)),
    _rest("Its roll-ups", lambda x: _readings("rollups", x, resolution="hour")),
    _rest("Its excursions", lambda x: _readings("excursions", x, max=5)),
    _rest("Breaches in a day", lambda x: _path("/sensors/breaches", type="Temperature", max=8, **_hours(x.late))),
    _rest(
        "An item's exposure",
        lambda x: _path("/sensors/readings", type="Temperature", epc=x.late.items[0], containers="true"),
    ),
    _rest("An item's path", lambda x: _of(x.late.items[0], "path")),
    _rest(
        "Nearest objects",
        lambda x: _path("/positions/nearest", **_near(x.late), at=_hours(x.late, 2)["to"], maxAge=7200),
    ),
    _rest("Events in an area", lambda x: _path("/positions/events", **_near(x.late), radius=5000, **_hours(x.late))),
    Feature("An item", "SOAP", lambda x: x.poll("MATCH_anyEPC", x.early.items[0])),
    Feature("`query` of an item", "Command", lambda x: x.ask("query", f"MATCH_anyEPC={x.early.items[0]}")),
    Feature("`trace`", "Command", lambda x: x.ask("trace", x.late.items[0])),
    Feature("`recall`", "Command", lambda x: x.ask("recall", x.late.harvest)),
]

# In order: some need what an earlier one has left, and the last leaves no event.
BULK_JOBS = [
    Feature("All events", "REST", lambda x: x.get(_events(perPage=1000), all_pages=True)),
    Feature("All EPCs", "REST", lambda x: x.get("/epcs?perPage=1000", all_pages=True)),
    _csv("All events", lambda x: _events()),
    _rest("`/shipped` over all time", lambda x: "/shipped"),
    _rest("`/dwell` over all time", lambda x: "/dwell"),
    _rest("A site's stock of all its lots", lambda x: f"/bizLocations/{PACKER}/stock"),
    _rest("A pooled crate's trace", lambda x: _of(x.late.crate, "trace")),
    _rest("Recall of a product", lambda x: _of(f"urn:epc:idpat:sgtin:{x.late.product}.*", "recall")),
    Feature("All shipments", "SOAP", lambda x: x.poll("EQ_bizStep", "urn:epcglobal:cbv:bizstep:shipping")),
    Feature("All shipments", "WebSocket", lambda x: x.stream("shipping")),
    Feature("All shipments", "Webhook", lambda x: x.webhook("shipping")),
    Feature("`query` of all", "Command", lambda x: x.ask("query", "--json")),
    Feature("`validate`", "Command", lambda x: x.run("validate", WHOLE)),
    Feature("`convert` to XML", "Command", lambda x: x.run("convert", WHOLE, "--to", "xml-2.0")),
    Feature("`capture`, all sent again", "Command", lambda x: x.ask("capture", WHOLE)),
    Feature("`capture --repair`", "Command", lambda x: x.ask("capture", FAULTY, "--repair")),
    Feature("A logger's file", "REST", _logger_file),
    Feature("A reader's reads", "Command", _reader),
    Feature("An alert on a late logger's file", "REST", _alert),
    Feature("`index add` and `build`", "Command", _index),
    Feature("`sensors rebuild`", "Command", lambda x: _rebuild(x, "sensors")),
    Feature("`summaries rebuild`", "Command", lambda x: _rebuild(x, "summaries")),
    Feature("`check`", "Command", lambda x: x.operate("check")),
    Feature("`export`", "Command", lambda x: x.operate("export", _EXPORT)),
    Feature("`restore`", "Command", lambda x: x.operate("restore", _EXPORT, database=f"{x.database}Copy")),
    Feature("`prune`", "Command", lambda x: x.operate("prune", "--before", format_utc(datetime.now(UTC)))),
]
