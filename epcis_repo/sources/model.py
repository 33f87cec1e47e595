"""A source's settings: how its device writes, and what its reads mean."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct, field

from epcis_repo.model.loose_times import exact_offset

Format = Literal["impinj", "zebra", "ale", "table", "json"]
_Name = Annotated[str, Meta(min_length=1, max_length=500)]


class _Settings(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True, rename="camel"):
    pass


class Meaning(_Settings, frozen=True, kw_only=True):
    """What a read says of its tag, as an event's fields."""

    read_point: _Name | None = None
    biz_location: _Name | None = None
    biz_step: _Name | None = None
    disposition: _Name | None = None

    def over(self, other: "Meaning") -> "Meaning":
        """With what it leaves out taken from the other."""
        return Meaning(**{name: getattr(self, name) or getattr(other, name) for name in Meaning.__struct_fields__})


class ValueNames(_Settings, frozen=True, kw_only=True):
    """Where a row's values are: a table's columns, or paths in a JSON message."""

    time: _Name | None = None
    date: _Name | None = None  # if `time` has only the time of day
    epc: _Name | None = None
    quantity: _Name | None = None
    antenna: _Name | None = None
    rssi: _Name | None = None
    device_id: _Name | None = field(default=None, name="deviceID")


class Measure(_Settings, frozen=True, kw_only=True):
    """One thing that a device measures, and where its value is."""

    type: _Name
    uom: _Name | None = None
    column: _Name | None = None
    path: _Name | None = None
    device_id: _Name | None = field(default=None, name="deviceID")


class Source(Meaning, frozen=True, kw_only=True):
    """A device, with what its reads mean."""

    format: Format
    device_id: _Name | None = field(default=None, name="deviceID")
    antennas: Annotated[dict[_Name, Meaning], Meta(max_length=256)] = {}
    patterns: Annotated[tuple[_Name, ...], Meta(max_length=100)] = ()
    min_rssi: Annotated[float, Meta(ge=-200, le=1000)] | None = None
    quiet_seconds: Annotated[int, Meta(ge=1, le=86_400)] = 60
    together_seconds: Annotated[float, Meta(ge=0, le=60)] = 2
    hold: bool | None = None  # whether an event waits for more tags. By default only one from a topic does.
    columns: ValueNames | None = None
    paths: ValueNames | None = None
    readings: Annotated[tuple[Measure, ...], Meta(max_length=100)] = ()
    time_zone: _Name | None = None
    date_order: Literal["DMY", "MDY", "YMD"] | None = None
    decimal_mark: Literal[".", ","] | None = None
    encoding: _Name | None = None
    use_arrival_time: bool = False
    mqtt: str | None = None

    @property
    def value_names(self) -> ValueNames:
        return self.columns or self.paths or ValueNames()

    @property
    def zone(self) -> tzinfo | None:
        return zone_named(self.time_zone) if self.time_zone else None

    def meaning_at(self, antenna: str) -> Meaning:
        return self.antennas.get(antenna, Meaning()).over(self)


@lru_cache(maxsize=256)
def zone_named(name: str) -> tzinfo:
    """Raises ValueError."""
    offset = exact_offset(name)
    if offset:
        sign = int(f"{offset[0]}1")
        return timezone(sign * timedelta(hours=int(offset[1:3]), minutes=int(offset[4:])))
    if not re.fullmatch(r"[A-Za-z_]+(/[\w+-]+)+", name, re.ASCII):  # a short name, such as EST or CET, is ambiguous
        raise ValueError(name)
    try:
        return ZoneInfo(name)
    except (LookupError, OSError):
        raise ValueError(name) from None
