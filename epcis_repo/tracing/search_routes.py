"""The routes that turn what people type into identifiers, and identifiers into names."""

from collections.abc import Collection
from typing import TypedDict

from aiohttp import web

from epcis_repo.model.access import Right
from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.identifiers.as_typed import identifiers_in
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.values import texts_of
from epcis_repo.tracing.search import GOODS, Search, SearchReply
from epcis_repo.web.helpers import json_reply, parameter, segment, services
from epcis_repo.web.routing import Route, needing

PLACES = ("readPoint", "bizLocation")
_LONGEST_LOT_NUMBER = 20  # in a GS1 barcode


class NamesReply(TypedDict):
    """Names from master data, by identifier."""

    names: dict[str, str]


async def goods_of(request: web.Request) -> str:
    """The object or the lot that the path names, in any form that people give it."""
    text = segment(request, "epc")
    try:
        name = next(iter(identifiers_in(text)), None)
        if not name or (len(text) <= _LONGEST_LOT_NUMBER and not text.lower().startswith(("urn:", "http"))):
            name = await only_match(request, text, GOODS) or name  # a lot number can look like a GTIN or a URI
    except ValueError as error:
        if not (name := await only_match(request, text, GOODS)):  # a lot number can look like a barcode
            raise QueryParameterError(f"{error}.") from None
    if not name:
        raise QueryParameterError(
            f"{quoted(text)} is not an identifier such as urn:epc:id:sgtin:4012345.055555.1, nor a barcode, "
            "nor a lot number or a name that is known here."
        )
    return name


async def named_by(request: web.Request, name: str, kinds: Collection[str]) -> str:
    """A parameter's value. Where that is no URI and stands for just one thing of these kinds, that thing."""
    return await meant_by(request, parameter(request, name, str, ""), kinds)


async def meant_by(request: web.Request, text: str, kinds: Collection[str]) -> str:
    is_plain = text.startswith(("urn:epc:id", "urn:epc:class", "http://", "https://"))
    return text if is_plain else await only_match(request, text, kinds) or text


async def only_match(request: web.Request, text: str, kinds: Collection[str]) -> str | None:
    matches = (await Search(services(request)).of(text))["matches"] if text else []
    names = list(dict.fromkeys(each.id for each in matches if each.kind in kinds))
    if text in names:
        return text
    if len(names) > 1:
        raise QueryParameterError(f"{quoted(text)} can mean any of these, so give one: {', '.join(names)}")
    return next(iter(names), None)


async def get_search(request: web.Request) -> web.Response:
    if not (text := parameter(request, "text", str, "")):
        raise QueryParameterError("Give the text to look for, as in /search?text=L1.")
    return json_reply(await Search(services(request)).of(text))


async def get_names(request: web.Request) -> web.Response:
    asked = texts_of("id", request.query.getall("id", []))
    names = await services(request).queries.names(asked)
    return json_reply(NamesReply(names={each: names.of(each) or "" for each in asked if names.of(each)}))


_TEXT = {"text": "An identifier in any form, a barcode, a lot number, an order's number, or a name"}
_IDS = {"id": "An identifier; it may be given again"}
ROUTES = needing(
    Right.QUERY,
    Route("GET", "/search", get_search, "What a text stands for", SearchReply, parameters=_TEXT),
    Route("GET", "/names", get_names, "What master data calls these identifiers", NamesReply, parameters=_IDS),
    keeps_bound=True,
)
