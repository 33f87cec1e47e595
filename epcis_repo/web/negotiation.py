"""Chooses a reply's syntax and spelling from the request's headers."""

import re
from functools import lru_cache

from aiohttp import web

from epcis_repo.model.errors import NotAcceptableError
from epcis_repo.model.findings import quoted

MEDIA_TYPES = ("application/json", "application/ld+json", "application/xml", "text/xml")  # by our preference
NEVER_TRANSLATES = "Never_Translates"
_QUALITY = re.compile(r";\s*q\s*=\s*([01]?\.\d+|[01])", re.ASCII)


@lru_cache(maxsize=64)
def media_type(accept: str) -> str:
    qualities: dict[str, float] = {}
    for item in (accept.strip().lower() or "*/*").split(","):
        quality = _QUALITY.search(item)
        qualities[item.partition(";")[0].strip()] = float(quality[1]) if quality else 1

    def rank(offer: str) -> tuple[float, int]:
        """The narrowest range that covers the offer decides, and breaks ties."""
        ranges = (offer, offer.partition("/")[0] + "/*", "*/*")
        return next(((qualities[each], -width) for width, each in enumerate(ranges) if each in qualities), (0, 0))

    best = max(MEDIA_TYPES, key=rank)
    if not rank(best)[0]:
        raise NotAcceptableError(f"Accept: {quoted(accept)} allows none of {', '.join(MEDIA_TYPES)}.")
    return best


def check_spelling(request: web.Request) -> None:
    for header in ("GS1-EPC-Format", "GS1-CBV-XML-Format"):
        asked = request.headers.get(header)
        if asked and asked not in ("No_Preference", NEVER_TRANSLATES):
            raise NotAcceptableError(
                f"{header}: {quoted(asked)} is not supported. Identifiers come back as they were captured: "
                f"send {NEVER_TRANSLATES} or No_Preference, or leave the header out."
            )
