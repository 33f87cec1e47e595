"""epcis-repo trace, contents, lineage, dwell and shipped"""

import asyncio
from collections.abc import Iterator

import click

from epcis_repo.cli.client import Json, Server, ask
from epcis_repo.cli.display import counted, duration, in_full, print_rows, print_table, printable, unless_json
from epcis_repo.cli.federated_trace import trace_across
from epcis_repo.cli.labels import Labels
from epcis_repo.cli.options import json_option, server_options, span_options
from epcis_repo.cli.typed_query import parameters_for

_epc_argument = click.argument("epc")


@click.command()
@_epc_argument
@span_options
@click.option("--discovery", metavar="URL", help="Ask this Discovery Service, and then the repositories that it names.")
@click.option(
    "--key-for", metavar="URL=KEY", multiple=True, help="A key that is sent to that one address, and no other."
)
@server_options
@json_option
def trace(epc: str, span: Json, discovery: str | None, key_for: tuple[str, ...], server: Server, as_json: bool) -> None:
    """Show an object's events, with those of the containers that it was in."""
    if discovery:
        keys = dict(pair.partition("=")[::2] for pair in key_for)
        reply = asyncio.run(trace_across(discovery, {server.url: server.key or ""} | keys, epc, span))
    else:
        reply = ask(server, "GET", "epcs", epc, "trace", **span)
    with unless_json(reply, as_json):
        named = (name for step in reply["steps"] for name in (_read_point(step), *step["via"]))
        labels = Labels(server, () if discovery else named)
        rows = [_step(each, labels) for each in reply["steps"]]
        print_table(("Time", "Event", "Step", "Read point", "Inside", "Repository"), rows)
        click.echo(f"{counted(len(reply['steps']), 'step')}.")


def _read_point(step: Json) -> str:
    return str((step.get("event") or step).get("readPoint", {}).get("id", ""))


def _step(step: Json, labels: Labels) -> list[str]:
    event = step.get("event") or step
    return [
        event["eventTime"],
        f"{event['type'].removesuffix('Event')} {event.get('action') or ''}",
        "(gap)" if "gap" in step else event.get("bizStep", ""),
        labels.place(_read_point(step)),
        " < ".join(map(labels.goods, step["via"])),
        step.get("repository", ""),
    ]


@click.command()
@_epc_argument
@click.option("--at", metavar="TIME", help="When; the default is now.")
@server_options
@json_option
def contents(epc: str, at: str | None, server: Server, as_json: bool) -> None:
    """Show what a container held, as a tree."""
    with unless_json(reply := ask(server, "GET", "epcs", epc, "contents", at=at), as_json):
        labels = Labels(server, _names_in(reply))
        lines = list(_branches(reply, labels)) or ["Nothing is inside it."]
        click.echo(printable("\n".join([labels.goods(reply["epc"]), *lines])))


def _names_in(node: Json) -> Iterator[str]:
    yield from (node["epc"], *(each["epcClass"] for each in node.get("quantities", ())))
    for child in node.get("children", ()):
        yield from _names_in(child)


def _branches(node: Json, labels: Labels) -> Iterator[str]:
    amounts = [
        f"{each.get('quantity', '')} {each.get('uom', '')} of {labels.goods(each['epcClass'])}"
        for each in node.get("quantities", ())
    ]
    children = [*node.get("children", ()), *({"epc": " ".join(text.split())} for text in amounts)]
    for child in children:
        joint, stem = ("└── ", "    ") if child is children[-1] else ("├── ", "│   ")
        yield joint + labels.goods(child["epc"])
        yield from (stem + line for line in _branches(child, labels))


@click.command()
@_epc_argument
@server_options
@json_option
def lineage(epc: str, server: Server, as_json: bool) -> None:
    """Show what an object or a lot was made from, and what was made from it."""
    with unless_json(reply := ask(server, "GET", "epcs", epc, "lineage"), as_json):
        labels = Labels(server, (each["epc"] for each in reply["inputs"] + reply["outputs"]))
        _print_relatives("Made from", reply["inputs"], "usedIn", labels)
        _print_relatives("Went into", reply["outputs"], "madeFrom", labels)


def _print_relatives(title: str, relatives: list[Json], link: str, labels: Labels) -> None:
    nodes = {each["epc"]: {"epc": each["epc"], "children": []} for each in relatives}
    root: Json = {"children": []}
    for each in relatives:
        parent = root if each["depth"] == 1 else nodes[each[link][0]]
        parent["children"].append(nodes[each["epc"]])
    heading = f"{title}:" if nodes else f"{title} nothing that is known."
    click.echo(printable("\n".join([heading, *_branches(root, labels)])))


@click.command()
@click.argument("epc", required=False)
@span_options
@click.option("--location", metavar="ID", help="Only visits to this location.")
@click.option("--by", type=click.Choice(["bizLocation", "readPoint"]), help="What counts as a location.")
@server_options
@json_option
def dwell(epc: str | None, span: Json, location: str | None, by: str | None, server: Server, as_json: bool) -> None:
    """Show how long an object stayed at each location. With a pattern or no EPC, show percentiles for each location."""
    if epc and not (epc.startswith("urn:epc:idpat:") or location or any(span.values())):
        reply, rows = ask(server, "GET", "epcs", epc, "dwell", by=by), "visits"
        columns = {"location": "Location", "arrived": "Arrived", "left": "Left", "seconds": "Stay"}
    else:
        reply = ask(server, "GET", "dwell", epc=epc, location=location, by=by, **span)
        rows = "locations"
        columns = {
            "location": "Location",
            "visits": "Visits",
            "stillThere": "Still there",
            "p50": "Median",
            "p90": "90%",
            "max": "Longest",
        }
    with unless_json(reply, as_json):
        times = ("seconds", "p50", "p90", "max")
        labels = Labels(server, (row["location"] for row in reply[rows]))
        for row in reply[rows]:
            row |= {key: duration(row[key]) for key in times if row.get(key) is not None}
            row["location"] = labels.place(row["location"])
        print_rows(reply[rows], **columns)


@click.command()
@span_options
@click.option("--period", type=click.Choice(["hour", "day", "month", "year"]), help="The default is day.")
@click.option("--read-point", metavar="ID", help="Only what was shipped from here.")
@server_options
@json_option
def shipped(span: Json, period: str | None, read_point: str | None, server: Server, as_json: bool) -> None:
    """Show the quantity shipped of each product, counting what was inside containers."""
    place = dict(parameters_for(server, {"EQ_readPoint": [read_point] if read_point else []}))
    with unless_json(reply := ask(server, "GET", "shipped", period=period, **place, **span), as_json):
        labels = Labels(server, (row["product"] for row in reply["shipped"]))
        rows = [in_full(row) | {"product": labels.goods(row["product"])} for row in reply["shipped"]]
        print_rows(rows, start="From", product="Product", quantity="Quantity", uom="Unit")
