"""The server, broken on purpose to show that the checker notices: its readers ignore the ledger."""

import asyncio
from typing import Any

from epcis_repo.cli.main import main
from epcis_repo.store.commit.ledger import Snapshot, State
from epcis_repo.store.commit.protocol import Committer

_insert = Committer.insert


async def _insert_slowly(*arguments: Any) -> None:
    """A sound store would still be right. This only makes sure that a short run has a reader in mid-commit."""
    await asyncio.sleep(0.3)
    await _insert(*arguments)


if __name__ == "__main__":
    State.snapshot = property(lambda state: Snapshot(state.last, ()))  # type: ignore[method-assign, assignment]
    Committer.insert = _insert_slowly  # type: ignore[method-assign, assignment]
    main()
