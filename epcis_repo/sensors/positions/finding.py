"""Where objects were: an object's path, the objects nearest to a point, and the events in an area."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypedDict

from epcis_repo.history.evidence import Evidence
from epcis_repo.history.records import Record
from epcis_repo.history.replay.history import ALWAYS
from epcis_repo.history.replay.steps import Step
from epcis_repo.history.store import EventRecords
from epcis_repo.model.events.event import Event
from epcis_repo.model.master_data.elements import PLACE_VOCABULARIES, MasterDataQuery, identity
from epcis_repo.model.query.event_query import EventQuery, where
from epcis_repo.model.replies import Time
from epcis_repo.model.sensors.geo import Area, Position, position_in
from epcis_repo.model.times import (
    Millis,
    Nanos,
    first_nano,
    format_millis,
    last_nano,
    to_millis,
)
from epcis_repo.sensors.store.extraction import observations
from epcis_repo.sensors.store.fixes import Fix
from epcis_repo.sensors.store.position_index import MOST_CANDIDATES, PositionIndex
from epcis_repo.store.events.documents import to_document
from epcis_repo.store.repository import Repository
from epcis_repo.tracing.contents import held_during


class Geometry(TypedDict):
    """As GeoJSON has it."""

    type: Literal["Point", "LineString"]
    coordinates: Sequence[Any]


class GeoFeature(TypedDict):
    """As GeoJSON has it."""

    type: Literal["Feature"]
    geometry: Geometry
    properties: dict[str, Any]


class SitePosition(TypedDict):
    """A position in a site's own coordinates."""

    space: str
    x: float
    y: float
    time: Time
    via: list[str]


class PathOfGoods(TypedDict):
    """A path as GeoJSON, with the positions that are not on the globe."""

    type: Literal["FeatureCollection"]
    features: list[GeoFeature]
    sitePositions: list[SitePosition]


class Nearby(TypedDict):
    """An object's latest position, and its distance in metres."""

    epc: str
    distance: float
    time: Time
    coordinates: list[float]


class Locator:
    """Answers one request about positions."""

    def __init__(self, repository: Repository, source: EventRecords, evidence: Evidence) -> None:
        self._repository = repository
        self._positions = PositionIndex(repository.session)
        self.source = source
        self._evidence = evidence
        self._places: dict[str, tuple[str, Position]] = {}

    async def _load_places(self, names: Iterable[str] = ()) -> None:
        query = MasterDataQuery(vocabularies=PLACE_VOCABULARIES, names=list(names))
        for element in await self._repository.master_data.query(query):
            if position := position_in({each.id: each.value.text for each in element.properties}):
                self._places[identity(element.id)] = element.id, position

    def _fixes(self, record: Record) -> list[Fix]:
        """An event's own positions, or else that of its read point or location in master data."""
        fixes = observations(to_document(record.event, record.stored_id))[1]
        if not any(not fix.space for fix in fixes):
            known = (self._places.get(identity(name)) for name in _places_of(record.event))
            fixes += [Fix(to_millis(record.time), at.longitude, at.latitude) for _, at in filter(None, known)][:1]
        return fixes

    def _track(self, name: str, steps: list[Step]) -> list[tuple[Fix, Step]]:
        """A container's logger may report on a time before the object went in."""
        nestings = self._evidence.history.nestings(name, *ALWAYS)

        def applies(fix: Fix, via: tuple[str, ...]) -> bool:
            spans = ((each.start, each.end) for each in nestings if each.via == via)
            return not via or any(to_millis(start) <= fix.time <= to_millis(end) for start, end in spans)

        pairs = [(fix, step) for step in steps for fix in self._fixes(step.record) if applies(fix, step.via)]
        return sorted(pairs, key=lambda pair: pair[0].time)

    async def path(self, epc: str, start: Nanos, end: Nanos) -> PathOfGoods:
        history = self._evidence.history
        await self._evidence.follow([goods := history.name(epc)], (start, end))
        steps = await self._evidence.think(lambda: history.trace(goods, start, end))
        if names := {name for step in steps for name in _places_of(step.record.event)}:
            await self._load_places(names)
        line, points, on_sites = [], [], []
        for fix, step in self._track(goods, steps):
            time, via = format_millis(fix.time), [history.written[name] for name in step.via]
            if fix.space:
                on_sites.append(SitePosition(space=fix.space, x=fix.x, y=fix.y, time=time, via=via))
            else:
                line.append([fix.x, fix.y])
                read_point = next(iter(_places_of(step.record.event)), None)
                points.append(_feature("Point", line[-1], {"time": time, "via": via, "readPoint": read_point}))
        features = points
        if len(line) > 1:
            features = [_feature("LineString", line, {"epc": epc}), *points]
        return {"type": "FeatureCollection", "features": features, "sitePositions": on_sites}

    async def nearest(self, centre: Position, span: tuple[Millis, Millis], count: int) -> list[Nearby]:
        """Candidates are taken outwards until no further one could be nearer than those found."""
        await self._load_places()
        places = sorted((centre.metres_to(at), name) for name, at in self._places.values())
        found: dict[str, Nearby | None] = {}
        limit, seen, places_done = 4, set[bytes](), 0  # few at first, since one event may stand for many objects
        while True:
            events = await self._positions.nearest(centre, span, limit)
            next_places = [name for _, name in places[places_done:limit]]
            places_done = limit
            records = await self.source.by_stored_ids(list(events.keys() - seen))
            for query in _at_places(next_places, span):
                records += await self.source.matching(query)
            seen |= events.keys()
            found |= await self._last_seen(records, span, centre, found.keys())
            reach = min(
                [*([max(events.values())] if len(events) == limit else []), *(d for d, _ in places[places_done:][:1])],
                default=None,
            )
            rows = sorted(filter(None, found.values()), key=lambda row: (row["distance"], row["epc"]))[:count]
            self.source.cut_short |= limit > MOST_CANDIDATES
            if reach is None or (len(rows) == count and rows[-1]["distance"] <= reach + 0.1) or self.source.cut_short:
                return rows
            limit *= 4

    async def _last_seen(
        self, records: list[Record], span: tuple[Millis, Millis], centre: Position, known: Iterable[str]
    ) -> dict[str, Nearby | None]:
        evidence, history, start, end = self._evidence, self._evidence.history, first_nano(span[0]), last_nano(span[1])
        await evidence.add(records)
        named = {name for each in records for name in each.named}
        names = named.union(await held_during(evidence, [(name, end, end) for name in named])) - set(known)
        await evidence.follow(names, (start, end))
        rows: dict[str, Nearby | None] = dict.fromkeys(names)
        for alike in history.alike(names):
            tracks = (self._track(alike[0], [step]) for step in reversed(history.trace(alike[0], start, end)))
            fixes = (fix for track in tracks for fix, _ in reversed(track) if not fix.space and fix.time <= span[1])
            last = next(fixes, None)
            if last:
                distance, time = round(centre.metres_to(Position(last.y, last.x)), 1), format_millis(last.time)
                for name in alike:
                    rows[name] = Nearby(
                        epc=history.written[name], distance=distance, time=time, coordinates=[last.x, last.y]
                    )
        return rows

    async def within(self, area: Area, span: tuple[Millis, Millis], limit: int) -> list[Record]:
        """The earliest. Each way of finding them stops when it has more than `limit`."""

        def is_inside(fix: Fix) -> bool:
            return not fix.space and span[0] <= fix.time <= span[1] and area.holds(Position(fix.y, fix.x))

        def inside(records: list[Record]) -> dict[bytes, Record]:
            return {each.stored_id: each for each in records if any(map(is_inside, self._fixes(each)))}

        async def add_from(candidates: list[bytes], found: dict[bytes, Record]) -> None:
            self.source.cut_short |= len(candidates) == MOST_CANDIDATES
            for start in range(0, len(candidates), limit + 1):
                if len(found) <= limit:
                    found |= inside(await self.source.by_stored_ids(candidates[start : start + limit + 1]))

        await self._load_places()
        found: dict[bytes, Record] = {}
        async for candidates in self._positions.day_by_day(area, span, 4 * limit):
            await add_from(candidates, found)
            if len(found) > limit:
                break
        of_journeys: dict[bytes, Record] = {}
        await add_from(await self._positions.of_long_journeys(area, span), of_journeys)
        found |= of_journeys
        for query in _at_places([name for name, at in self._places.values() if area.holds(at)], span):
            count, here, is_all = limit + 1, dict[bytes, Record](), False
            while len(here) <= limit and not is_all and not self.source.cut_short:
                records, is_all = await self.source.first_matching(query, count)
                count, here = 4 * count, inside(records)
            found |= here
        self.source.cut_short |= len(found) > limit
        return [record for _, record in sorted(found.items())][:limit]


def _at_places(names: list[str], span: tuple[Millis, Millis]) -> list[EventQuery]:
    times = where(
        GE_eventTime=format_millis(span[0]),
        LT_eventTime=format_millis(Millis(span[1] + 1)),
    )
    return [times.narrowed(where(EQ_readPoint=names)), times.narrowed(where(EQ_bizLocation=names))] if names else []


def _places_of(event: Event) -> list[str]:
    return [place.id for place in (event.read_point, event.biz_location) if place]


def _feature(
    kind: Literal["Point", "LineString"], coordinates: Sequence[Any], properties: dict[str, Any]
) -> GeoFeature:
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
