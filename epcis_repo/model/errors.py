"""The one family of errors, named after the standard's exceptions and rendered once, at the edge."""

from collections.abc import Sequence

from epcis_repo.model.findings import Finding


class EpcisError(Exception):
    """An error whose message is written for the user. `exception` is its name in the standard."""

    exception = "ImplementationException"
    title = "The server failed"


class ValidationError(EpcisError):
    """A request is malformed."""

    exception = "ValidationException"
    title = "The request is not valid"


class DocumentError(ValidationError):
    """A document was refused, for the listed faults."""

    title = "The document is not valid"

    def __init__(self, summary: str, faults: Sequence[Finding] = (), repairable: bool = False) -> None:
        super().__init__(summary)
        self.summary = summary
        self.faults = tuple(faults)
        self.repairable = repairable

    def __str__(self) -> str:
        return "\n".join([self.summary, *map(str, self.faults)])


class RequestTimeoutError(ValidationError):
    """A client stopped sending its request."""

    title = "The request stalled"


class UrlTooLongError(ValidationError):
    """A request's URL is over the limit."""

    exception = "URITooLongException"
    title = "The URL is too long"


class HeaderTooLongError(ValidationError):
    """A request's header is over the limit."""

    title = "A header is too long"


class ClientGoneError(EpcisError):
    """A client has hung up. Only the log and the metrics get its reply."""

    title = "The client has left"


class QueryValidationError(ValidationError):
    """A named query or a subscription is malformed."""

    exception = "QueryValidationException"
    title = "The query's definition is not valid"


class CaptureLimitError(EpcisError):
    """A document, or a part of it, is too large."""

    exception = "CaptureLimitExceededException"
    title = "The document is over a limit"


class UnsupportedMediaTypeError(EpcisError):
    """A body is in no syntax that we read."""

    exception = "UnsupportedMediaTypeException"
    title = "The document's syntax is not supported"


class NotAcceptableError(EpcisError):
    """No reply can meet the request's headers."""

    exception = "NotAcceptableException"
    title = "The reply cannot be given as asked"


class QueryParameterError(EpcisError):
    """A query has an unknown parameter, or a wrong value."""

    exception = "QueryParameterException"
    title = "A query parameter is not valid"


class QueryTooLargeError(EpcisError):
    """An answer would be larger than its limit."""

    exception = "QueryTooLargeException"
    title = "The query matches too many events"


class QueryTooComplexError(EpcisError):
    """A query would take the database too much work."""

    exception = "QueryTooComplexException"
    title = "The query takes too long"
    scanned: tuple[str, ...] = ()  # the parameters that no index served


class NoSuchNameError(EpcisError):
    """What a request names does not exist."""

    exception = "NoSuchNameException"
    title = "Not found"


class PrunedError(EpcisError):
    """Captures that a query's earlier pages could see have been deleted."""

    exception = "QueryParameterException"
    title = "The query's pages are no longer whole"


class ForbiddenError(EpcisError):
    """The caller may not do this."""

    exception = "SecurityException"
    title = "Not allowed"


class UnauthorizedError(ForbiddenError):
    """A request has no valid key."""

    title = "A key is needed"


class RateLimitError(EpcisError):
    """A key has used up its share of the server."""

    title = "Too many requests"


class AlreadyExistsError(EpcisError):
    """A name or an ID is taken."""

    exception = "ResourceAlreadyExistsException"
    title = "It already exists"


class DuplicateSubscriptionError(EpcisError):
    """A subscription's ID is taken."""

    exception = "DuplicateSubscriptionException"
    title = "The subscription ID is taken"


class SubscriptionControlsError(EpcisError):
    """A subscription's schedule or trigger is wrong."""

    exception = "SubscriptionControlsException"
    title = "The subscription's controls are not valid"


class InvalidUriError(EpcisError):
    """A subscription's destination is malformed, or is not allowed."""

    exception = "InvalidURIException"
    title = "The destination cannot be used"


class NoSuchSubscriptionError(EpcisError):
    """The subscription that a request names does not exist."""

    exception = "NoSuchSubscriptionException"
    title = "No such subscription"


class SubscribeNotPermittedError(EpcisError):
    """The query can only be polled."""

    exception = "SubscribeNotPermittedException"
    title = "Subscribing is not permitted"


class UnavailableError(EpcisError):
    """A passing fault, such as a database that does not answer. The request may be sent again."""

    title = "The repository is unavailable"

    def __init__(self, message: str, shard: str | None = None) -> None:
        super().__init__(message)
        self.shard = shard  # the one that is down, where the router has named it


class DiskFullError(UnavailableError):
    """The database has too little disk space to take more."""

    title = "The database's disk is full"


class SetupError(EpcisError):
    """A command cannot start, for a cause that the operator must mend."""
