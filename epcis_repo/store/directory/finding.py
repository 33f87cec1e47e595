"""Finds the epochs that a look-up must seek: the open ones, and those that the directory names."""

from collections import Counter, defaultdict
from collections.abc import Collection as Many
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, groupby

from epcis_repo.concurrency import in_thread, in_thread_if_large
from epcis_repo.store.commit.ledger import Ledger
from epcis_repo.store.connection import Database, Document
from epcis_repo.store.directory.blocks import Blocks, BlocksGoneError
from epcis_repo.store.directory.fingerprints import Fingerprints
from epcis_repo.store.directory.runs import SortedRun, entry_of, matches_in
from epcis_repo.store.directory.scans import scan_epoch, seek_plain, serials_of_events
from epcis_repo.store.directory.state import DirectoryState, directory_in
from epcis_repo.store.events.lookup_keys import LookupKey
from epcis_repo.store.events.serial_keys import hash_of, serial_in, start_of_epoch
from epcis_repo.store.schema import DIRECTORY, EVENTS
from epcis_repo.store.sharding.outages import Outages

SEEKS_A_SCAN = 20_000  # they cost about as much as reading an epoch whole
WORTH_A_SCAN = 3000  # serials, for a caller that is spared all work on those that it does not find
_BLOCKS_A_READ = 1000
_BLOCKS_KEPT = 1000  # up to 8 MB
_FEW_BLOCKS = 50  # a larger read would only push the others out
_ABOUT_A_SERIAL = 50  # bytes' worth of work

ByEpoch = dict[int, set[str]]


class Directory:
    """Its answers hold for every snapshot that this process has seen. The caller translates the driver's errors."""

    def __init__(self, database: Database, ledger: Ledger, outages: Outages) -> None:
        self._outages = outages
        self._events = database[EVENTS]
        self._blocks = Blocks(database)
        self._ledger = ledger
        self._fingerprints = Fingerprints()
        self._kept: dict[int, bytes] = {}  # the least recently used first

    @property
    def state(self) -> DirectoryState:
        return directory_in(self._ledger.known)

    async def stored_keys(self, keys: Sequence[LookupKey]) -> list[LookupKey]:
        """Each form in which these may be stored. They are sorted, or mongos and each shard would sort them."""
        size = len(keys) * _ABOUT_A_SERIAL
        asked = await in_thread_if_large(size, partial(_Asked, keys, self.state.has_plain))
        return await in_thread_if_large(size, partial(asked.stored, await self.epochs_of(asked.roles)))

    async def epochs_of(self, serials: Many[str]) -> ByEpoch:
        """Each epoch that may have some of them, with those."""
        if not serials:
            return {}
        state, found = await self.filed_epochs_of(serials)
        is_many = len(serials) * (len(state.open_epochs) - 1) > SEEKS_A_SCAN
        for epoch in state.open_epochs:
            found[epoch] = set(serials)
            if is_many:
                found[epoch] &= await scan_epoch(self._events, epoch)
        return found

    async def maybe_stored(self, serials: set[str], own: Document, scope: Document) -> set[str]:
        """At least those that some event in that scope has. `own` finds other events, which are known to have them."""
        state, unexplained, epochs = self.state, serials, ByEpoch()
        if state.runs and len(serials) > SEEKS_A_SCAN:
            epochs = await serials_of_events(self._events, own)
            with suppress(BlocksGoneError):
                unexplained = await self._unexplained(state, serials, epochs)
        later_state, filed = await self.filed_epochs_of(unexplained)
        for epoch, some in filed.items():
            epochs[epoch] = epochs.get(epoch, set()) | some
        found: set[str] = set()
        for epoch, some in (epochs | dict.fromkeys(state.open_epochs | later_state.open_epochs, serials)).items():
            is_worth_it = len(some) >= WORTH_A_SCAN
            found |= some & await scan_epoch(self._events, epoch, scope) if is_worth_it else some
        if state.has_plain:
            found |= await seek_plain(self._events, serials - found, scope)
        return found & serials

    async def _unexplained(self, state: DirectoryState, serials: set[str], own: ByEpoch) -> set[str]:
        """Those that the runs may have in more epochs than their `own`. It reads each block once in this process."""
        fingerprints, by_entry = self._fingerprints, await in_thread(partial(_by_entry, serials))
        wanted = await in_thread(partial(_by_block, state.runs, sorted(by_entry)))
        fingerprints.keep_only(state.runs)
        ids = list(wanted)
        for start in range(0, len(ids), _BLOCKS_A_READ):
            fingerprints.add(await self._read(fingerprints.lacking(ids[start : start + _BLOCKS_A_READ]), keeps=False))
        filed = Counter(chain.from_iterable(some for epoch, some in own.items() if epoch not in state.open_epochs))
        matches = await in_thread(partial(fingerprints.most_matches, wanted))
        return {serial for entry, some in by_entry.items() for serial in some if matches[entry] > filed[serial]}

    async def filed_epochs_of(self, serials: Many[str]) -> tuple[DirectoryState, ByEpoch]:
        """Without the epochs that are open in the state that it gives. Two serials can share a hash."""
        state = self.state
        while state.runs:
            try:
                return state, await self._in_runs(state.runs, serials)
            except BlocksGoneError:
                outdated, state = state, directory_in(await self._ledger.read())
                if state.runs == outdated.runs:
                    raise
        return state, {}

    async def _in_runs(self, runs: Sequence[SortedRun], serials: Many[str]) -> ByEpoch:
        size = len(serials) * _ABOUT_A_SERIAL
        by_entry = await in_thread_if_large(size, partial(_by_entry, serials))
        wanted = await in_thread_if_large(size, partial(_by_block, runs, sorted(by_entry)))
        fingerprints, found = self._fingerprints, defaultdict[int, set[str]](set)
        ids = await in_thread_if_large(size, lambda: [x for x in wanted if fingerprints.may_have(x, wanted[x])])

        def search(blocks: dict[int, bytes]) -> None:
            for block_id, block in blocks.items():
                for entry, epoch in matches_in(block, wanted[block_id]):
                    found[epoch].update(by_entry[entry])

        for start in range(0, len(ids), _BLOCKS_A_READ):
            blocks = await self._read(ids[start : start + _BLOCKS_A_READ], keeps=len(ids) <= _FEW_BLOCKS)
            await in_thread_if_large(size, partial(search, blocks))
        return found

    async def _read(self, ids: list[int], keeps: bool) -> dict[int, bytes]:
        kept = self._kept
        blocks = {each: kept[each] for each in ids if each in kept}
        if len(blocks) < len(ids):
            async with self._outages.watching({DIRECTORY: {}}):
                blocks |= await self._blocks.read([each for each in ids if each not in blocks])
        if keeps:
            for block_id, block in blocks.items():
                kept.pop(block_id, None)
                kept[block_id] = block
            while len(kept) > _BLOCKS_KEPT:
                del kept[next(iter(kept))]
        return blocks


class _Asked:
    """Lookup keys, with their serials set apart."""

    def __init__(self, keys: Iterable[LookupKey], has_plain: bool) -> None:
        self._plain: list[str] = []
        self._patterns: list[LookupKey] = []
        self.roles: dict[str, str] = {}  # the letters of each serial's
        for key in keys:
            if not isinstance(key, str):
                self._patterns.append(key)
                continue
            serial = serial_in(key)
            if serial is not None:
                self.roles[serial] = self.roles.get(serial, "") + key[0]
            if serial is None or has_plain:
                self._plain.append(key)

    def stored(self, epochs: ByEpoch) -> list[LookupKey]:
        keys = list(self._plain)
        for epoch, serials in epochs.items():
            start = start_of_epoch(epoch)
            keys += [role + start + serial for serial in serials for role in self.roles[serial]]
        return [*sorted(keys), *self._patterns]


def _by_entry(serials: Many[str]) -> dict[int, list[str]]:
    by_entry = defaultdict[int, list[str]](list)
    for serial in serials:
        by_entry[entry_of(hash_of(serial))].append(serial)
    return by_entry


def _by_block(runs: Sequence[SortedRun], entries: list[int]) -> dict[int, list[int]]:
    return {block_id: list(some) for run in runs for block_id, some in groupby(entries, run.block_of)}
