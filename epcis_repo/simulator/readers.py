"""A dock door's reader: pallets of tagged items pass it, and it reads each tag many times."""

import json
from base64 import urlsafe_b64encode
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from random import Random
from typing import NamedTuple

from epcis_repo.model.times import format_utc

COMPANY, PRODUCT = 9520001, 11111
_PASSING = 2  # seconds that a pallet is in the field
_APART = timedelta(seconds=10)  # from one pallet to the next


class TagRead(NamedTuple):
    """One read of one tag."""

    time: datetime
    tag: str  # its hex
    antenna: int
    rssi: int  # in dBm


def sgtin_96(serial: int) -> str:
    """Its header, the filter of an item, and the partition for a company prefix of 7 digits."""
    return f"{0x30 << 88 | 1 << 85 | 5 << 82 | COMPANY << 58 | PRODUCT << 38 | serial:024X}"


def passes(seed: int, start: datetime, count: int, tags: int = 12, reads_a_tag: int = 20) -> Iterator[TagRead]:
    """Each pass should give one event."""
    random = Random(seed)
    for number in range(count):
        begin, pallet = start + number * _APART, [sgtin_96(random.getrandbits(38)) for _ in range(tags)]
        reads = [
            TagRead(
                begin + timedelta(seconds=random.uniform(0, _PASSING)),
                tag,
                random.randint(1, 4),
                -random.randint(40, 70),
            )
            for tag in pallet
            for _ in range(reads_a_tag)
        ]
        yield from sorted(reads)


def _impinj(reads: Sequence[TagRead]) -> str:
    def event(read: TagRead) -> object:
        tag = {"epc": urlsafe_b64encode(bytes.fromhex(read.tag)).decode(), "epcHex": read.tag}
        signal = {"antennaPort": read.antenna, "peakRssiCdbm": 100 * read.rssi, "frequency": 866_900}
        time = f"{read.time:%Y-%m-%dT%H:%M:%S.%f}000Z"
        return {"timestamp": time, "eventType": "tagInventory", "tagInventoryEvent": tag | signal}

    return json.dumps(list(map(event, reads)))


def _zebra(reads: Sequence[TagRead]) -> str:
    def event(read: TagRead) -> object:
        data = {"format": "epc", "idHex": read.tag.lower(), "antenna": read.antenna, "peakRssi": read.rssi}
        return {"type": "SIMPLE", "timestamp": f"{format_utc(read.time)[:-1]}+0000", "data": data}

    return json.dumps(list(map(event, reads)))


def _ale(reads: Sequence[TagRead]) -> str:
    """Middleware lists a tag once in a cycle."""
    tags = dict.fromkeys(each.tag for each in reads)
    members = "".join(f"<member><rawHex>urn:epc:raw:96.x{each}</rawHex></member>" for each in tags)
    return (
        f'<ale:ECReports xmlns:ale="urn:epcglobal:ale:xsd:1" specName="dock" date="{format_utc(reads[-1].time)}">'
        f'<reports><report reportName="current"><group><groupList>{members}</groupList></group></report></reports>'
        "</ale:ECReports>"
    )


WRITERS: dict[str, Callable[[Sequence[TagRead]], str]] = {"impinj": _impinj, "zebra": _zebra, "ale": _ale}


def bodies(format: str, reads: Iterator[TagRead], reads_a_body: int = 240) -> Iterator[bytes]:
    """By default, one for each pass."""
    while some := list(islice(reads, reads_a_body)):
        yield WRITERS[format](some).encode()
