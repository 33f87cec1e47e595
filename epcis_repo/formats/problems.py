"""An error as an RFC 7807 problem."""

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

from epcis_repo.formats.xml.field_writer import DECLARATION, leaf
from epcis_repo.formats.xml.layout import XML_2
from epcis_repo.model import errors
from epcis_repo.model.findings import Finding

_STATUSES: dict[type[errors.EpcisError], int] = {
    errors.ValidationError: 400,
    errors.QueryParameterError: 400,
    errors.SubscriptionControlsError: 400,
    errors.InvalidUriError: 400,
    errors.UnauthorizedError: 401,
    errors.ForbiddenError: 403,
    errors.NoSuchNameError: 404,
    errors.NoSuchSubscriptionError: 404,
    errors.NotAcceptableError: 406,
    errors.RequestTimeoutError: 408,
    errors.AlreadyExistsError: 409,
    errors.PrunedError: 410,
    errors.CaptureLimitError: 413,
    errors.QueryTooLargeError: 413,
    errors.QueryTooComplexError: 413,
    errors.UrlTooLongError: 414,
    errors.UnsupportedMediaTypeError: 415,
    errors.RateLimitError: 429,
    errors.HeaderTooLongError: 431,
    errors.ClientGoneError: 499,  # as nginx has it
    errors.UnavailableError: 503,
    errors.DiskFullError: 507,
}
_REPAIR_HINT = "Repair would take it: send it again with ?repair=true."


class Problem(TypedDict):
    """An error. Only a refused document has `faults` and `repairable`."""

    type: str
    title: str
    status: int
    detail: str
    faults: NotRequired[Sequence[Finding]]
    repairable: NotRequired[bool]


def problem_of(error: errors.EpcisError, status: int | None = None) -> Problem:
    problem: Problem = {
        "type": f"epcisException:{error.exception}",
        "title": error.title,
        "status": status or next((_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES), 500),
        "detail": str(error).encode(errors="replace").decode(),
    }
    if isinstance(error, errors.DocumentError):
        problem["faults"], problem["repairable"] = error.faults, error.repairable
        if error.repairable:
            problem["detail"] += f"\n{_REPAIR_HINT}"
    return problem


def problem_elements(problem: Mapping[str, object]) -> str:
    """Those that GS1's XSD has. A document's faults are in the detail too."""
    return "".join(leaf(name, str(problem[name])) for name in ("type", "title", "status", "detail"))


def problem_as_xml(problem: Problem) -> str:
    start = f'<epcis:EPCISException xmlns:epcis="{XML_2.namespace}">'
    return f"{DECLARATION}{start}{problem_elements(problem)}</epcis:EPCISException>\n"
