"""Generates schema-valid events."""

from datetime import datetime

from hypothesis import strategies as st

from epcis_repo.model.events.event import (
    ACTIONS,
    Attribute,
    ErrorDeclaration,
    Event,
    Field,
    Location,
    Quantity,
    Reference,
)
from epcis_repo.model.times import parse_instant

NAMESPACES = ["http://vendor.example/ns.v1", "urn:example:$where", "http://s.example/#t"]


def some(items, least=0, **options):
    return st.lists(items, min_size=least, max_size=3, **options).map(tuple)


def maybe(values):
    return st.none() | values


offsets = st.sampled_from(["+00:00", "-00:30", "+05:45", "+14:00", "-12:00"])
instants = st.builds(
    lambda moment, fraction, zone: parse_instant(f"{moment.isoformat(timespec='seconds')}{fraction}{zone}"),
    st.datetimes(datetime.fromisoformat("0001-01-03"), datetime.fromisoformat("9999-12-29")),
    st.sampled_from(["", ".0", ".120", ".000001", ".123456789", ".99999999999"]),
    st.just("Z") | offsets,
)
uris = st.builds(
    str.__add__,
    st.sampled_from(["urn:epc:id:sgtin:9520001.011111.", "urn:epc:idpat:sgtin:", "https://example.com/?a=", "x:"]),
    st.text("abXY019.$&*'-é", min_size=1, max_size=70),
)
names = st.sampled_from(["t", "GPS", "net.weight", "_id", "epcList", "größe", "a-b"])
texts = st.sampled_from(
    [
        "",
        " ",
        "007",
        "28,5",
        "1, 2.50",
        " 5 ",
        "1e400",
        "-0.0",
        "9" * 30,
        "2024-01-01T00:00:00Z",
        "1.5, 2.5",
        "$gt",
        "]]>",
    ]
) | st.text(
    st.characters(exclude_categories=("Cs", "Cc"), exclude_characters="\ufffe\uffff:") | st.sampled_from("\t\r\n")
)
attributes = some(
    st.builds(Attribute, st.sampled_from(["", *NAMESPACES]), names, texts), unique_by=lambda a: (a.namespace, a.name)
).map(lambda found: tuple(sorted(found, key=lambda a: (a.namespace, a.name))))
inner_namespaces = st.sampled_from(["", *NAMESPACES])
inner = st.recursive(
    st.builds(Field, inner_namespaces, names, texts, attributes),
    lambda fields: st.builds(Field, inner_namespaces, names, st.just(""), attributes, some(fields, 1)),
    max_leaves=4,
)
extensions = some(
    st.builds(Field, st.sampled_from(NAMESPACES), names, texts, attributes)
    | st.builds(Field, st.sampled_from(NAMESPACES), names, st.sampled_from(["", "mixed"]), attributes, some(inner, 1))
)
amounts = st.sampled_from(["1", "007", "12.50", "+3.", ".5", "0.1", "123456789012345678901.5", "9223372036854775808"])
quantities = some(st.builds(Quantity, uris) | st.builds(Quantity, uris, amounts, maybe(st.just("KGM"))), 1)
locations = maybe(st.builds(Location, uris, extensions))
transactions = some(st.builds(Reference, maybe(uris), uris), 1)
parties = maybe(some(st.builds(Reference, uris, uris), 1))
ilmd = maybe(st.builds(lambda fields: Field("", "ilmd", children=fields), extensions))
actions = st.sampled_from(ACTIONS)


def _events(kind, **fields):
    common = {
        "event_id": maybe(uris),
        "error_declaration": maybe(
            st.builds(ErrorDeclaration, instants, maybe(uris), maybe(some(uris)), attributes, extensions)
        ),
        "biz_step": maybe(uris),
        "disposition": maybe(uris),
        "read_point": locations,
        "biz_location": locations,
        "biz_transaction_list": maybe(transactions),
        "attributes": attributes,
        "extensions": extensions,
    }
    if kind != "Quantity":
        common |= {"source_list": parties, "destination_list": parties}
    return st.builds(Event, st.just(kind + "Event"), instants, offsets, **(common | fields))


events = st.one_of(
    _events("Object", epc_list=some(uris), action=actions, quantity_list=maybe(quantities), ilmd=ilmd),
    _events(
        "Aggregation", parent_id=uris, child_epcs=some(uris), action=actions, child_quantity_list=maybe(quantities)
    ),
    _events(
        "Transaction", biz_transaction_list=transactions, parent_id=maybe(uris), epc_list=some(uris), action=actions
    ),
    _events("Quantity", epc_class=uris, quantity=st.sampled_from(["0", "-4", "+12", "007", "2147483647"])),
    _events(
        "Transformation",
        input_epc_list=maybe(some(uris)),
        output_epc_list=maybe(some(uris)),
        input_quantity_list=maybe(quantities),
        output_quantity_list=maybe(quantities),
        transformation_id=maybe(uris),
        ilmd=ilmd,
    ),
)
