"""Master data, as versions of whole elements. Each version holds from its capture `until` the next one's."""

from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from itertools import islice

import msgspec
from bson import ObjectId, Regex

from epcis_repo.model.errors import CaptureLimitError, QueryTooLargeError
from epcis_repo.model.limits import MAX_NAME_LENGTH
from epcis_repo.model.master_data.elements import (
    PLACE_VOCABULARIES,
    Element,
    Hierarchy,
    MasterDataQuery,
    identity,
    property_name,
)
from epcis_repo.model.master_data.naming import NAME_FIELDS
from epcis_repo.model.messages import quoted
from epcis_repo.store.commit.encoding import MAX_STORED_BYTES
from epcis_repo.store.commit.ledger import BEGINNING, Snapshot
from epcis_repo.store.connection import Collection as Versions
from epcis_repo.store.connection import Document, insert_new
from epcis_repo.store.events.many_keys import KEYS_A_WRITE
from epcis_repo.store.schema import MASTER_DATA
from epcis_repo.store.session import Session, visible
from epcis_repo.store.sharding.probes import LEDGER_SHARD

MAX_ELEMENTS = 200_000  # that one query may read
MASTER_DATA_AT = "masterDataAt"  # in the ledger: the record time of the latest commit that changed master data
STILL_HOLDS = datetime(9999, 1, 1, tzinfo=UTC)
_KEYS_A_READ = 5000
_decode = msgspec.msgpack.Decoder(Element).decode

ElementKey = tuple[str, str]


class MasterData:
    """Reads master data as it was at a snapshot."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._versions = session.database[MASTER_DATA]
        self._places: tuple[object, Hierarchy] = None, Hierarchy()

    async def query(self, query: MasterDataQuery) -> list[Element]:
        async with self._session.translating_errors(LEDGER_SHARD):
            found = await self.matching(query, await self._session.snapshot())
        if query.max_count is not None and len(found) > query.max_count:
            raise QueryTooLargeError(f"More than {query.max_count:,} elements match, which is the maxElementCount.")
        return [query.trimmed(element) for element in found]

    async def matching(self, query: MasterDataQuery, snapshot: Snapshot) -> list[Element]:
        names = set(map(identity, query.names))
        if query.ancestors:
            tops = await self._named(set(map(identity, query.ancestors)), query.vocabularies, snapshot)
            family = await self.with_descendants({each.key: each for each in tops}, snapshot)
            found = [element for (_, name), element in sorted(family.items()) if not names or name in names]
        elif names:
            found = await self._named(names, query.vocabularies, snapshot)
        else:
            needed = list(map(property_name, query.having or query.equal))
            found = await self._read({"properties": {"$in": needed}} if needed else {}, query.vocabularies, snapshot)
        return [element for element in found if query.admits(element)]

    async def current(self, keys: Collection[ElementKey], snapshot: Snapshot) -> dict[ElementKey, Element]:
        found = await self._named({name for _, name in keys}, (), snapshot)
        return {element.key: element for element in found if element.key in keys}

    async def describing(self, identifiers: Iterable[str]) -> list[Element]:
        """The present elements of these identifiers, in any vocabulary."""
        async with self._session.translating_errors(LEDGER_SHARD):
            return await self._named(set(map(identity, identifiers)), (), await self._session.snapshot())

    async def keys_among(self, identities: Collection[str]) -> list[str]:
        """It goes through whichever are fewer, these or the stored ones. Some may no longer be described."""
        async with self._session.translating_errors(LEDGER_SHARD):
            cursor = self._versions.find({}, {"key": 1, "_id": 0}, limit=len(identities) + 1, batch_size=_KEYS_A_READ)
            stored = [each["key"] async for each in cursor] if len(identities) > _KEYS_A_READ else None
        if stored is None or len(stored) > len(identities):
            return list({identity(each.id) for each in await self.describing(identities)}.intersection(identities))
        return [key for key in set(stored) if key in identities]

    async def with_a_name(self) -> list[Element]:
        """The present elements that have one."""
        named = {"properties": Regex(f"(?:^|[#:/])(?:{'|'.join(NAME_FIELDS)})$")}
        async with self._session.translating_errors(LEDGER_SHARD):
            return await self._read(named, (), await self._session.snapshot())

    async def places(self) -> Hierarchy:
        """No index finds a parent, so all are read, and kept until master data changes."""
        async with self._session.translating_errors(LEDGER_SHARD):
            state = await self._session.ledger.read()
            count = await self._versions.estimated_document_count()  # a restore does not tell the ledger of a change
            changed_at = state.record[MASTER_DATA_AT]
            version = changed_at, changed_at in state.pending, count
            try:
                if version != self._places[0]:
                    self._places = version, Hierarchy(await self._read({}, PLACE_VOCABULARIES, state.snapshot))
            except QueryTooLargeError:
                self._places = version, Hierarchy(is_whole=False)
        return self._places[1]

    async def with_descendants(
        self, elements: dict[ElementKey, Element], snapshot: Snapshot
    ) -> dict[ElementKey, Element]:
        """A read for each level. A child that is only named, and not described, is an element with nothing more."""
        family, level = dict(elements), list(elements.values())
        while level:
            named = (Element(each.vocabulary, child) for each in level for child in each.children or ())
            bare = {child.key: child for child in named if child.key not in family}
            level = list((bare | await self.current(bare, snapshot)).values())
            family |= {element.key: element for element in level}
            _check_count(len(family))
        return family

    async def _named(self, names: Iterable[str], vocabularies: Sequence[str], snapshot: Snapshot) -> list[Element]:
        found, remaining = [], iter(sorted(names))
        while some := list(islice(remaining, _KEYS_A_READ)):
            found += await self._read({"key": {"$in": some}}, vocabularies, snapshot)
        return found

    async def _read(self, wanted: Document, vocabularies: Sequence[str], snapshot: Snapshot) -> list[Element]:
        holds = {"$or": [{"until": {"$gt": snapshot.last}}, {"until": {"$in": snapshot.hidden}}]}
        where = (
            wanted
            | visible(snapshot._replace(first=BEGINNING))
            | holds
            | ({"vocabulary": {"$in": vocabularies}} if vocabularies else {})
        )
        cursor = self._versions.find(
            where, {"element": 1}, limit=MAX_ELEMENTS + 1, max_time_ms=self._session.timeout_ms
        )
        found = [_decode(version["element"]) async for version in cursor]
        _check_count(len(found))
        return sorted(found, key=lambda element: (element.vocabulary, element.id))


def _check_count(count: int) -> None:
    if count > MAX_ELEMENTS:
        raise QueryTooLargeError(f"It would take more than {MAX_ELEMENTS:,} master data elements. Narrow it.")


def check_names(elements: Sequence[Element]) -> None:
    """Of the elements as a capture brings them."""
    for element in elements:
        names = [element.vocabulary, element.id, *(each.id for each in element.properties), *(element.children or ())]
        if (longest := max(map(len, names))) > MAX_NAME_LENGTH:
            raise CaptureLimitError(
                f"The master data of {quoted(element.id)} has a name of {longest:,} characters, "
                f"and the limit is {MAX_NAME_LENGTH:,}."
            )


def version_of(element: Element) -> Document:
    packed = msgspec.msgpack.encode(element)
    if len(packed) > MAX_STORED_BYTES // 2:
        raise CaptureLimitError(
            f"The master data of {quoted(element.id)} would take over {MAX_STORED_BYTES >> 21} MiB."
        )
    properties = sorted({property_name(each.id) for each in element.properties})
    if len(properties) > KEYS_A_WRITE:  # each is an entry of an index
        raise CaptureLimitError(
            f"The master data of {quoted(element.id)} would have over {KEYS_A_WRITE:,} different attributes."
        )
    return {
        "_id": ObjectId(),
        "vocabulary": element.vocabulary,
        "key": element.key[1],
        "properties": properties,
        "element": packed,
        "until": STILL_HOLDS,
    }


async def insert_versions(collection: Versions, versions: Sequence[Document], record_time: datetime) -> None:
    """Also ends the versions that these replace. It is safe to repeat."""
    await insert_new(collection, [{**version, "recordTime": record_time} for version in versions])
    earlier = {"until": {"$gt": record_time}, "recordTime": {"$lt": record_time}}
    for vocabulary in {version["vocabulary"] for version in versions}:
        names = {"$in": [version["key"] for version in versions if version["vocabulary"] == vocabulary]}
        superseded = {"vocabulary": vocabulary, "key": names, **earlier}
        await collection.update_many(superseded, {"$set": {"until": record_time}})
