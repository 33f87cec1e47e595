"""Warns a sender of the error declarations that withdraw nothing."""

import asyncio
from collections.abc import Mapping

from msgspec.structs import replace

from epcis_repo.model.errors import QueryTooComplexError, UnavailableError
from epcis_repo.model.events.withdrawals import MOST_WITH_ONE_ID, Marks
from epcis_repo.model.findings import Finding, Findings
from epcis_repo.model.messages import quoted
from epcis_repo.store.query.declarations import Declarations
from epcis_repo.store.session import Session

_CHECK_SECONDS = 10
_UNCHECKED = "The error declarations are stored. There was no time to check that each matches an event."


async def warnings_of_unmatched(declarations: Mapping[Marks, Finding], session: Session) -> list[str]:
    """Call it once they are stored, with the events of their own document. So a failure here is only a warning."""
    try:
        async with asyncio.timeout(_CHECK_SECONDS):
            unmatched = await Declarations(session).unmatched(list(declarations))
    except (UnavailableError, QueryTooComplexError, TimeoutError):
        return [_UNCHECKED]
    findings = Findings()
    for marks, place in declarations.items():
        if marks in unmatched:
            findings.warn(replace(place, message=_message_about(marks)))
    return findings.warnings


def _message_about(marks: Marks) -> str:
    if marks.event_id:
        reason = f"no event has the eventID {quoted(marks.event_id)}, or over {MOST_WITH_ONE_ID} do"
    else:
        reason = "no event has its time and content"
    return f"the error declaration withdraws nothing so far, since {reason}"
