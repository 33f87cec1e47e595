"""POST /capture."""

from aiohttp import web

from epcis_repo.model.errors import UnsupportedMediaTypeError, ValidationError
from epcis_repo.model.findings import quoted
from epcis_repo.model.query import parse_flag, suggestion
from epcis_repo.web.context import SERVICES


async def post(request: web.Request) -> web.Response:
    # The bytes say what they are, gzip included, so Content-Type counts only for its charset.
    encoding = request.headers.get("Content-Encoding", "").lower()
    if encoding in ("deflate", "br", "zstd", "compress"):
        raise UnsupportedMediaTypeError(f"Content-Encoding {encoding} is not supported. Send gzip, or no encoding.")
    receipt = await request.app[SERVICES].capture(
        request.content.iter_any(), request.content_length, repair=_repair(request), charset=request.charset
    )
    return web.json_response(
        {
            "captureID": receipt.capture_id,
            "stored": receipt.stored,
            "duplicates": receipt.duplicates,
            "warnings": receipt.warnings,
        }
    )


def _repair(request: web.Request) -> bool | None:
    for name in request.query:
        if name != "repair":
            raise ValidationError(f"Unknown parameter {quoted(name)}.{suggestion(name, ['repair'])}")
    try:
        return parse_flag(request.query["repair"] or "true") if request.query else None
    except ValueError as error:
        raise ValidationError(f"repair: {error}.") from None
