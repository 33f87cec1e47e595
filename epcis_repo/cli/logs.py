"""The log's two forms. In both, an entry names its request, holds no key, and cannot be forged by a client's text."""

import json
import logging
from datetime import UTC, datetime

from epcis_repo.cli.display import printable
from epcis_repo.model.access import without_secrets
from epcis_repo.model.times import format_utc
from epcis_repo.web.metrics import request_id


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = format_utc(datetime.fromtimestamp(record.created, UTC))
        head = {"time": time, "level": record.levelname, "message": record.getMessage()}
        facts = {"requestID": request_id.get(), **getattr(record, "facts", {})}
        facts = {name: value for name, value in facts.items() if value not in ("", None)}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            return without_secrets(json.dumps(head | facts | ({"exception": trace} if trace else {})))
        line = " ".join([*head.values(), *(f"{name}={value}" for name, value in facts.items())])
        return without_secrets(printable("\n  ".join([*line.splitlines(), *trace.splitlines()])))


def start_logging(as_json: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("epcis_repo").setLevel(logging.INFO)
