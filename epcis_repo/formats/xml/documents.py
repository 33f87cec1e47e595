"""The XML documents that hold events."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from epcis_repo.formats.xml.event_writer import XmlEventWriter
from epcis_repo.formats.xml.field_writer import DECLARATION, leaf
from epcis_repo.formats.xml.layout import EDITIONS, XML_1, Edition
from epcis_repo.formats.xml.master_data import write_elements
from epcis_repo.formats.xml.names import SBDH
from epcis_repo.formats.xml.translation import translated
from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.identifiers.output_format import AS_CAPTURED, OutputFormat
from epcis_repo.model.master_data.elements import Element
from epcis_repo.model.times import format_utc


def empty_header(created: str) -> str:
    """The least Standard Business Document Header that is valid. 1.2 has no header without one."""
    return (
        f'<h:StandardBusinessDocumentHeader xmlns:h="{SBDH}"><h:HeaderVersion/><h:Sender><h:Identifier/></h:Sender>'
        "<h:Receiver><h:Identifier/></h:Receiver><h:DocumentIdentification><h:Standard/><h:TypeVersion/>"
        f"<h:InstanceIdentifier/><h:Type/><h:CreationDateAndTime>{created}</h:CreationDateAndTime>"
        "</h:DocumentIdentification></h:StandardBusinessDocumentHeader>"
    )


def results_frame(edition: Edition, query_name: str, subscription_id: str | None = None) -> tuple[str, str]:
    names = leaf("queryName", query_name) + leaf("subscriptionID", subscription_id)
    start = f'<epcisq:QueryResults xmlns:epcisq="{edition.query_namespace}">{names}<resultsBody>'
    return start, "</resultsBody></epcisq:QueryResults>"


def document_frame(edition: Edition, root: str, created: datetime, header: str = "") -> tuple[str, str]:
    prefix = "epcisq" if root == "EPCISQueryDocument" else "epcis"
    attributes = f'xmlns:{prefix}="{edition.roots[root]}" schemaVersion="{edition.version}"'
    start = f'{DECLARATION}<{prefix}:{root} {attributes} creationDate="{format_utc(created)}">{header}<EPCISBody>'
    return start, f"</EPCISBody></{prefix}:{root}>\n"


class XmlEventList:
    """Writes events in any number of pieces, and then gives what goes before and after them."""

    JOINT = b""

    def __init__(self, syntax: Syntax, output_format: OutputFormat = AS_CAPTURED) -> None:
        self.definitions: dict[str, str] = {}  # none, since each element declares its own namespaces
        self._edition = EDITIONS[syntax]
        self._output_format = output_format
        self._count = 0

    def write(self, events: Iterable[Event]) -> bytes:
        """An event a line."""
        edition, respell = self._edition, self._output_format.applied_to
        lines = [XmlEventWriter(respell(translated(event, edition)), edition).write() + "\n" for event in events]
        self._count += len(lines)
        return "".join(lines).encode()

    def query_frame(self, created: datetime, query_name: str, subscription_id: str | None) -> tuple[bytes, bytes]:
        start, end = document_frame(self._edition, "EPCISQueryDocument", created)
        before, after = results_frame(self._edition, query_name, subscription_id)
        return f"{start}{before}<EventList>\n".encode(), f"</EventList>{after}{end}".encode()

    def capture_frame(self, created: datetime, master_data: Sequence[Element]) -> tuple[bytes, bytes]:
        if master_data and not self._count:
            start, end = document_frame(self._edition, "EPCISMasterDataDocument", created)
            return (start + write_elements(master_data)).encode(), end.encode()
        header = ""
        if master_data:
            sbdh = empty_header(format_utc(created)) if self._edition is XML_1 else ""
            content = f"<extension><EPCISMasterData>{write_elements(master_data)}</EPCISMasterData></extension>"
            header = f"<EPCISHeader>{sbdh}{content}</EPCISHeader>"
        start, end = document_frame(self._edition, "EPCISDocument", created, header)
        return f"{start}<EventList>\n".encode(), f"</EventList>{end}".encode()
