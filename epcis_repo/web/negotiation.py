"""Chooses a reply's syntax and representation from the request's headers."""

import re
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from typing import TypeVar

import msgspec
from aiohttp import web

from epcis_repo.formats.documents import Rendering
from epcis_repo.model.errors import NotAcceptableError, ValidationError
from epcis_repo.model.events.event import KNOWN_PREFIXES, Syntax
from epcis_repo.model.identifiers.output_format import EpcFormat, OutputFormat, TermFormat
from epcis_repo.model.messages import quoted
from epcis_repo.web.helpers import SETTINGS

E = TypeVar("E", bound=Enum)

MEDIA_TYPES = ("application/json", "application/ld+json", "application/xml", "text/xml")  # by our preference
OLDEST, NEWEST = (1, 2), (2, 0)
_BOUNDS = ("Min", "Max", "Version")
_QUALITY = re.compile(r";\s*q\s*=\s*([01]?\.\d+|[01])", re.ASCII)
_VERSION = re.compile(r"(\d{1,3})(?:\.(\d{1,3}))?(?:\.\d+)*", re.ASCII)


@lru_cache(maxsize=64)
def media_type(accept: str, offers: tuple[str, ...] = MEDIA_TYPES) -> str:
    qualities: dict[str, float] = {}
    for item in (accept.strip().lower() or "*/*").split(","):
        quality = _QUALITY.search(item)
        qualities[item.partition(";")[0].strip()] = float(quality[1]) if quality else 1

    def rank(offer: str) -> tuple[float, int]:
        """The narrowest range that covers the offer decides, and breaks ties."""
        ranges = (offer, offer.partition("/")[0] + "/*", "*/*")
        return next(((qualities[each], -width) for width, each in enumerate(ranges) if each in qualities), (0, 0))

    best = max(offers, key=rank)
    if not rank(best)[0]:
        raise NotAcceptableError(f"Accept: {quoted(accept)} allows none of {', '.join(offers)}.")
    return best


def newest_accepted(request: web.Request, standard: str) -> tuple[int, int]:
    """The version of EPCIS or of the CBV to answer in."""
    given = (request.headers.get(f"GS1-{standard}-{bound}", "") for bound in _BOUNDS)
    return _newest(standard, request.method == "GET", *given)


@lru_cache(maxsize=64)
def _newest(standard: str, reads: bool, *given: str) -> tuple[int, int]:
    def version(bound: str, default: tuple[int, int]) -> tuple[int, int]:
        text = given[_BOUNDS.index(bound)].strip()
        found = _VERSION.fullmatch(text)
        if text and not found:
            raise NotAcceptableError(f"GS1-{standard}-{bound}: {quoted(text)} is not a version such as 2.0.0.")
        return (int(found[1]), int(found[2] or 0)) if found else default

    least = version("Min", (0, 0))
    most = version("Max", version("Version", NEWEST) if reads else NEWEST)
    for offer in (NEWEST, OLDEST):
        if least <= offer <= most:
            return offer
    raise NotAcceptableError(f"This server answers in {standard} 1.2 and 2.0, and the request's headers allow neither.")


def choice(request: web.Request, header: str, options: type[E]) -> E:
    asked = request.headers.get(header, "").strip()
    wanted = "never_translates" if asked.lower() in ("", "no_preference") else asked.lower()
    for option in options:
        if option.value.lower() == wanted:
            return option
    known = ", ".join(option.value for option in options)
    raise NotAcceptableError(f"{header}: {quoted(asked)} is not one of {known}, No_Preference.")


def output_format_for(request: web.Request) -> OutputFormat:
    terms = choice(request, "GS1-CBV-XML-Format", TermFormat)
    terms = TermFormat.URN if newest_accepted(request, "CBV") == OLDEST else terms
    return OutputFormat(choice(request, "GS1-EPC-Format", EpcFormat), terms, request.app[SETTINGS].prefixes)


def negotiate(request: web.Request) -> tuple[Rendering, dict[str, str]]:
    """How to write events, and the headers that say so."""
    old = newest_accepted(request, "EPCIS") == OLDEST
    content_type = media_type(request.headers.get("Accept", ""), MEDIA_TYPES[2:] if old else MEDIA_TYPES)
    if old:
        syntax = Syntax.XML_1
    else:
        syntax = Syntax.XML_2 if "xml" in content_type else Syntax.JSON
    output_format = output_format_for(request)
    headers = {
        "Content-Type": f"{content_type}; charset=utf-8",
        "GS1-EPCIS-Version": "1.2" if old else "2.0.0",
        "GS1-EPC-Format": output_format.epcs.value,
        "Vary": "Accept, GS1-EPCIS-Max, GS1-EPC-Format, GS1-CBV-XML-Format",
    }
    if syntax is not Syntax.JSON:
        headers["GS1-CBV-XML-Format"] = output_format.terms.value
    return Rendering(syntax, output_format), headers


def declared_prefixes(request: web.Request) -> dict[str, str]:
    text = ",".join(request.headers.getall("GS1-Extensions", [])).replace("\t", " ")
    if text.startswith("{"):  # the header is an object in GS1's OpenAPI file, and some generators send that as JSON
        with suppress(ValueError):
            text = ",".join(map("=".join, msgspec.json.decode(text, type=dict[str, str]).items()))
    pairs = [item.strip().partition("=") for item in text.split(",") if item.strip()]
    if not (text.isprintable() and all(prefix and namespace.strip() for prefix, _, namespace in pairs)):
        raise ValidationError("GS1-Extensions must be pairs such as example=https://ns.example.com/, joined by commas.")
    return {prefix.strip(): namespace.strip() for prefix, _, namespace in pairs}


def supported_extensions(request: web.Request) -> str:
    """Any namespace can be stored and queried, so they are the request's own, and the one that needs no declaring."""
    prefixes = {"cbvmda": KNOWN_PREFIXES["cbvmda"]}
    if "GS1-Extensions" in request.headers:
        with suppress(ValidationError):
            prefixes |= declared_prefixes(request)
    return ",".join(map("=".join, prefixes.items()))
