"""The chain's master data: a name for each place and product, and where each site is."""

from collections.abc import Iterable, Iterator
from itertools import count, takewhile

from epcis_repo.model.events.event import CBVMDA, Event, Field
from epcis_repo.model.master_data.elements import VOCABULARIES_OF, Element, Property
from epcis_repo.simulator.companies import CHAIN, Company, Station

_CONTAINERS = "https://example.com/vocabulary/Container"


def master_data(events: Iterable[Event]) -> Iterator[Element]:
    """Also names the cases, pallets and trucks that these events show."""
    seen = {epc for event in events for epc in event.epc_list or ()}
    for company in (each for maker, suppliers in CHAIN.items() for each in (maker, *suppliers)):
        yield from _of(company)
        for kind, identify in (("Case", company.case), ("Pallet", company.pallet), ("Truck", company.truck)):
            for serial, epc in enumerate(takewhile(seen.__contains__, map(identify, count(1))), 1):
                yield _element(_CONTAINERS, epc, name=f"{kind} {company.prefix[-2:]}-{serial}")


def _of(company: Company) -> Iterator[Element]:
    product, at = company.product.capitalize(), company.position
    yield _element(
        VOCABULARIES_OF["bizLocation"][0],
        company.location(),
        name=f"{product} plant",
        latitude=at.latitude,
        longitude=at.longitude,
    )
    for station in Station:
        yield _element(
            VOCABULARIES_OF["readPoint"][0],
            company.location(station),
            name=f"{product} plant, {station.name.lower().replace('_', ' ')}",
        )
    for item, name in (("010001", product), ("020001", f"{product} material")):
        yield _element(
            VOCABULARIES_OF["epcClass"][0], f"urn:epc:idpat:sgtin:{company.prefix}.{item}.*", descriptionShort=name
        )


def _element(vocabulary: str, identifier: str, **values: object) -> Element:
    properties = (Property(f"{CBVMDA}#{name}", Field("", "attribute", str(value))) for name, value in values.items())
    return Element(vocabulary, identifier, tuple(properties))
