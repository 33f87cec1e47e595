"""The SOAP 1.1 messages of the EPCIS 1.2 query interface."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from lxml import etree

from epcis_repo.formats.xml.documents import document_frame
from epcis_repo.formats.xml.field_writer import DECLARATION, escape, leaf
from epcis_repo.formats.xml.layout import XML_1
from epcis_repo.formats.xml.names import XSI_TYPE, Element, local_name, namespace_of, tag_of, trimmed
from epcis_repo.formats.xml.parsing import parse_whole
from epcis_repo.formats.xml.schemas import SCHEMA_DIR
from epcis_repo.model.errors import EpcisError, SubscriptionControlsError, ValidationError
from epcis_repo.model.events.extension_values import NUMBER_TYPES
from epcis_repo.model.query.schedules import RANGES, check_soap_syntax
from epcis_repo.model.query.subscriptions import CAPTURE_TRIGGER, Controls
from epcis_repo.model.query.values import Kind, RawValue, Typed, parse_flag, parse_time

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
QUERY = XML_1.query_namespace
MAX_CALL_BYTES = 8 * 2**20
ENVELOPE_START = f'{DECLARATION}<soap:Envelope xmlns:soap="{SOAP}"><soap:Body>'
ENVELOPE_END = "</soap:Body></soap:Envelope>\n"

# The exceptions that only EPCIS 2.0 has. All of them refuse the request itself.
_NOT_IN_1_2 = ("CaptureLimitExceededException", "UnsupportedMediaTypeException", "NotAcceptableException")
_KINDS: dict[str, Kind] = {
    "string": "text",
    "dateTime": "time",
    "date": "time",
    **dict.fromkeys(NUMBER_TYPES, "number"),
}


@dataclass(frozen=True)
class Call:
    """One SOAP request: its operation and its arguments."""

    _element: Element

    @property
    def operation(self) -> str:
        return local_name(self._element)

    def argument(self, name: str) -> str:
        return trimmed(_child(self._element, name).text)

    def parameters(self) -> list[tuple[str, RawValue]]:
        """An `xsi:type` counts only for an extension's value. Any other parameter says itself what it takes."""
        pairs: list[tuple[str, RawValue]] = []
        for param in _only(_child(self._element, "params"), "param"):
            value = _child(param, "value")
            raw: RawValue = value.text or ""
            if strings := _only(value, "string"):
                raw = Typed("text", tuple(item.text or "" for item in strings))
            elif kind := _KINDS.get(trimmed(value.get(XSI_TYPE)).rpartition(":")[2]):
                raw = Typed(kind, (value.text or "",))
            pairs.append((trimmed(_child(param, "name").text), raw))
        return pairs

    def controls(self) -> Controls:
        controls = _child(self._element, "controls")
        schedule = controls.find("{*}schedule")
        trigger, start = (trimmed(controls.findtext(f"{{*}}{name}")) for name in ("trigger", "initialRecordTime"))
        if (schedule is None) == (not trigger):
            raise SubscriptionControlsError("The controls need either a schedule or a trigger.")
        if trigger and trigger != CAPTURE_TRIGGER:
            raise SubscriptionControlsError(f"The trigger is not known. This server has {CAPTURE_TRIGGER}.")
        fields = None
        if schedule is not None:
            own = [each for each in schedule if local_name(each) in RANGES or not namespace_of(each)]
            fields = {local_name(each): each.text or "" for each in own if each.tag != "extension"}
            check_soap_syntax(fields)
        try:
            report_if_empty = parse_flag(trimmed(controls.findtext("{*}reportIfEmpty")) or "false")
            return Controls(fields, report_if_empty, parse_time(start).utc if start else None)
        except ValueError as error:
            raise SubscriptionControlsError(f"In the controls, {error}.") from None


def read_call(body: bytes) -> Call:
    root = parse_whole(body, MAX_CALL_BYTES)
    if root.tag != f"{{{SOAP}}}Envelope":
        raise ValidationError(f"The root element is {tag_of(root)}; expected a SOAP 1.1 <Envelope> in {SOAP}.")
    calls = _child(root, "Body")[:]
    if len(calls) != 1 or namespace_of(calls[0]) != QUERY:
        raise ValidationError(f"The SOAP Body must hold one call, such as <Poll> in the namespace {QUERY}.")
    return Call(calls[0])


def _child(parent: Element, name: str) -> Element:
    found = parent.find(f"{{*}}{name}")
    if found is None:
        raise ValidationError(f"line {parent.sourceline}, <{local_name(parent)}>: has no <{name}>.")
    return found


def _only(parent: Element, name: str) -> list[Element]:
    """The children, all of which must be `name`: one that was skipped would silently widen the query."""
    for child in parent:
        if local_name(child) != name:
            raise ValidationError(f"line {child.sourceline}, <{local_name(child)}>: is not allowed; expected <{name}>.")
    if len(parent) and trimmed(parent.text):
        raise ValidationError(f"line {parent.sourceline}, <{local_name(parent)}>: holds both text and <{name}>.")
    return parent[:]


def result(operation: str, value: str | Iterable[str]) -> bytes:
    """The reply to a call that returns a string or a list of them."""
    content = escape(value) if isinstance(value, str) else "".join(f"<string>{escape(v)}</string>" for v in value)
    return f"{ENVELOPE_START}{_message(f'{operation}Result', content)}{ENVELOPE_END}".encode()


def fault(error: EpcisError) -> bytes:
    blame = "Server" if error.exception == "ImplementationException" else "Client"
    return (
        f"{ENVELOPE_START}<soap:Fault><faultcode>soap:{blame}</faultcode><faultstring>{escape(str(error))}</faultstring>"
        f"<detail>{_exception(error)}</detail></soap:Fault>{ENVELOPE_END}"
    ).encode()


def failure_callback(error: EpcisError, created: datetime, query_name: str, subscription_id: str) -> bytes:
    """What a subscriber is sent instead of results. Like them, it has no SOAP envelope."""
    start, end = document_frame(XML_1, "EPCISQueryDocument", created)
    names = leaf("queryName", query_name) + leaf("subscriptionID", subscription_id)
    return f"{start}{_exception(error, names)}{end}".encode()


def _exception(error: EpcisError, more: str = "") -> str:
    name = "ValidationException" if error.exception in _NOT_IN_1_2 else error.exception
    severity = "<severity>ERROR</severity>" if name == "ImplementationException" else ""
    return _message(name, leaf("reason", str(error)) + severity + more)


def _message(name: str, content: str) -> str:
    return f'<epcisq:{name} xmlns:epcisq="{QUERY}">{content}</epcisq:{name}>'


def wsdl(address: str) -> bytes:
    tree = etree.parse(SCHEMA_DIR / "epcis-1.2-query.wsdl")
    for endpoint in tree.iterfind(".//{*}address"):
        endpoint.set("location", address)
    return etree.tostring(tree, xml_declaration=True, encoding="UTF-8")
