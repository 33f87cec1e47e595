"""The server, broken on purpose to show that the checker notices: its readers ignore the ledger."""

from epcis_repo.cli.main import main
from epcis_repo.store.ledger import Snapshot, State

if __name__ == "__main__":
    State.snapshot = property(lambda state: Snapshot(state.last, ()))  # type: ignore[method-assign, assignment]
    main()
