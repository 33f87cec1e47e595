"""The one family of errors, named after the standard's exceptions and rendered once, at the edge."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from epcis_repo.model.findings import Finding


class EpcisError(Exception):
    """An error whose message is written for the user. `exception` is its name in the standard."""

    exception = "ImplementationException"
    title = "The server failed"


class ValidationError(EpcisError):
    exception = "ValidationException"
    title = "The request is not valid"


class DocumentError(ValidationError):
    """A document was refused, for the listed faults."""

    title = "The document is not valid"

    def __init__(self, summary: str, faults: Sequence["Finding"] = (), repairable: bool = False) -> None:
        super().__init__(summary)
        self.summary = summary
        self.faults = tuple(faults)
        self.repairable = repairable

    def __str__(self) -> str:
        return "\n".join([self.summary, *map(str, self.faults)])


class RequestTimeoutError(ValidationError):
    title = "The request stalled"


class QueryValidationError(ValidationError):
    exception = "QueryValidationException"
    title = "The query's definition is not valid"


class CaptureLimitError(EpcisError):
    exception = "CaptureLimitExceededException"
    title = "The document is over a limit"


class UnsupportedMediaTypeError(EpcisError):
    exception = "UnsupportedMediaTypeException"
    title = "The document's syntax is not supported"


class NotAcceptableError(EpcisError):
    exception = "NotAcceptableException"
    title = "The reply cannot be given as asked"


class QueryParameterError(EpcisError):
    exception = "QueryParameterException"
    title = "A query parameter is not valid"


class QueryTooLargeError(EpcisError):
    exception = "QueryTooLargeException"
    title = "The query matches too many events"


class QueryTooComplexError(EpcisError):
    exception = "QueryTooComplexException"
    title = "The query takes too long"


class NoSuchNameError(EpcisError):
    exception = "NoSuchNameException"
    title = "Not found"


class ForbiddenError(EpcisError):
    exception = "SecurityException"
    title = "Not allowed"


class UnauthorizedError(ForbiddenError):
    title = "A key is needed"


class RateLimitError(EpcisError):
    title = "Too many requests"


class AlreadyExistsError(EpcisError):
    exception = "ResourceAlreadyExistsException"
    title = "It already exists"


class DuplicateSubscriptionError(EpcisError):
    exception = "DuplicateSubscriptionException"
    title = "The subscription ID is taken"


class SubscriptionControlsError(EpcisError):
    exception = "SubscriptionControlsException"
    title = "The subscription's controls are not valid"


class InvalidUriError(EpcisError):
    exception = "InvalidURIException"
    title = "The destination cannot be used"


class NoSuchSubscriptionError(EpcisError):
    exception = "NoSuchSubscriptionException"
    title = "No such subscription"


class SubscribeNotPermittedError(EpcisError):
    exception = "SubscribeNotPermittedException"
    title = "Subscribing is not permitted"


class UnavailableError(EpcisError):
    """A passing fault, such as a database that does not answer. The request may be sent again."""

    title = "The repository is unavailable"


class DiskFullError(UnavailableError):
    title = "The database's disk is full"


class SetupError(EpcisError):
    """A command cannot start, for a cause that the operator must mend."""
