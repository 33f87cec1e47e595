"""The JSON events of Impinj's IoT device interface and of Zebra's IoT Connector."""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
from msgspec import Raw, Struct

from epcis_repo.formats.decoding import unreadable
from epcis_repo.sources.formats.identifiers import tag_in_base64, tag_in_hex
from epcis_repo.sources.formats.times import moment_in
from epcis_repo.sources.model import Source
from epcis_repo.sources.reads import Contents, Read

T = TypeVar("T")
_BLANK_TAG = "A tag with an empty EPC was left out"
_ZEBRA_MODES = ("SIMPLE", "INVENTORY", "PORTAL", "CONVEYOR", "CUSTOM", "DIRECTIONALITY", "DIRECTIONALITY_RAW")


class _Inventory(Struct, rename="camel", gc=False):
    epc_hex: str | None = None
    epc: str | None = None
    antenna_port: int | str = ""
    peak_rssi_cdbm: float | None = None
    last_seen_time: str = ""


class _ImpinjEvent(Struct, rename="camel", gc=False):
    timestamp: str = ""
    event_type: str = ""
    tag_inventory_event: _Inventory | None = None


class _TagData(Struct, rename="camel", gc=False):
    id_hex: str | None = None
    antenna: int | str = ""
    peak_rssi: float | None = None


class _ZebraEvent(Struct, gc=False):
    timestamp: str | int = ""
    type: str = ""
    data: _TagData | None = None


_impinj_events = msgspec.json.Decoder(_ImpinjEvent | list[_ImpinjEvent]).decode_lines
_zebra_events = msgspec.json.Decoder(_ZebraEvent | list[_ZebraEvent]).decode_lines
_members = msgspec.json.Decoder(dict[str, Raw] | list[dict[str, Raw]]).decode_lines


def messages_in(text: bytes, decode_lines: Callable[[bytes], list[T | list[T]]]) -> list[T]:
    """One, an array, or one a line."""
    try:
        values = decode_lines(text)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise unreadable(str(error)) from None
    return [each for value in values for each in (value if isinstance(value, list) else [value])]


def read_impinj(text: bytes, source: Source, contents: Contents) -> None:
    as_sent: list[dict[str, Any]] = []
    for number, event in enumerate(messages_in(text, _impinj_events), 1):
        tag = event.tag_inventory_event
        try:
            if tag:
                _add_impinj_read(tag, event.timestamp or tag.last_seen_time, source, contents)
            elif event.event_type in ("", "tagInventory"):
                as_sent = as_sent or messages_in(text, _members)
                _check_other_impinj_event(as_sent[number - 1])
        except ValueError as error:
            contents.fault(f"event {number}", error)


def _add_impinj_read(tag: _Inventory, time: str, source: Source, contents: Contents) -> None:
    if tag.epc_hex:
        epc = tag_in_hex(tag.epc_hex)
    elif tag.epc:
        epc = tag_in_base64(tag.epc)
    elif tag.epc_hex is None and tag.epc is None:
        raise ValueError("it has neither epcHex nor epc. Switch one of them on in the reader's event configuration")
    else:
        contents.warn(_BLANK_TAG)
        return
    if not time:
        raise ValueError("it has no timestamp")
    rssi = tag.peak_rssi_cdbm and tag.peak_rssi_cdbm / 100
    contents.reads.append(Read(epc, moment_in(time, source), str(tag.antenna_port), rssi))


def _check_other_impinj_event(members: dict[str, Any]) -> None:
    """Another device's reads must not pass for heartbeats."""
    others = members.keys() - {"timestamp", "hostname"}
    if others and not any(name.endswith("Event") and name.lower() != "taginventoryevent" for name in others):
        raise ValueError("it has no tagInventoryEvent, and is no other event of an Impinj reader")


def read_zebra(text: bytes, source: Source, contents: Contents) -> None:
    for number, event in enumerate(messages_in(text, _zebra_events), 1):
        tag = event.data
        try:
            if tag and tag.id_hex:
                if not event.timestamp:
                    raise ValueError("it has no timestamp")
                time = moment_in(str(event.timestamp), source)
                contents.reads.append(Read(tag_in_hex(tag.id_hex), time, str(tag.antenna), tag.peak_rssi))
            elif tag and tag.id_hex == "":
                contents.warn(_BLANK_TAG)
            elif event.type.upper() in ("", *_ZEBRA_MODES) and event != _ZebraEvent():
                raise ValueError("it has no data.idHex, and is no other event of a Zebra reader")
            elif not event.type and text.strip() not in (b"{}", b"[{}]"):
                raise ValueError("it has none of timestamp, type and data")
        except ValueError as error:
            contents.fault(f"event {number}", error)
