"""Names from master data, for the tables that people read."""

from collections.abc import Iterable
from contextlib import suppress

from epcis_repo.cli.client import RefusedError, Server, ask
from epcis_repo.model.errors import QueryParameterError

_AT_A_TIME = 200
_MOST = 10_000  # nobody reads a longer table


class Labels:
    """It asks for the names of some identifiers. A repository that gives none leaves them as they are."""

    def __init__(self, server: Server, identifiers: Iterable[str | None]) -> None:
        wanted = list(dict.fromkeys(filter(None, identifiers)))[:_MOST]
        self._names: dict[str, str] = {}
        with suppress(RefusedError, QueryParameterError):
            for start in range(0, len(wanted), _AT_A_TIME):
                self._names |= ask(server, "GET", "names", id=wanted[start : start + _AT_A_TIME])["names"]

    def place(self, identifier: str | None) -> str:
        return self._names.get(identifier or "", identifier or "")

    def goods(self, identifier: str | None) -> str:
        """Many objects share a name, so the identifier stays."""
        return f"{self._names[identifier]}, {identifier}" if identifier in self._names else identifier or ""
