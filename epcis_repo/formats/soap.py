"""The SOAP 1.1 messages of the EPCIS 1.2 query interface."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from lxml import etree

from epcis_repo.formats.xml.names import QUERY, Element, local_name, namespace_of, tag_of, trimmed
from epcis_repo.formats.xml.parsing import parse_whole
from epcis_repo.formats.xml.schemas import SCHEMA_DIR
from epcis_repo.formats.xml.writer import DECLARATION, escape
from epcis_repo.model.errors import EpcisError, ValidationError
from epcis_repo.model.query import RawValue

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
MAX_CALL_BYTES = 8 * 2**20
ENVELOPE_START = f'{DECLARATION}<soap:Envelope xmlns:soap="{SOAP}"><soap:Body>'
ENVELOPE_END = "</soap:Body></soap:Envelope>\n"

# The exceptions that only EPCIS 2.0 has. All of them refuse the request itself.
_NOT_IN_1_2 = ("CaptureLimitExceededException", "UnsupportedMediaTypeException", "NotAcceptableException")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Call:
    _element: Element

    @property
    def operation(self) -> str:
        return local_name(self._element)

    def argument(self, name: str) -> str:
        return trimmed(_child(self._element, name).text)

    def parameters(self) -> list[tuple[str, RawValue]]:
        """A value is a list of strings, or text. Its `xsi:type` is not needed: the parameter says what it takes."""
        pairs: list[tuple[str, RawValue]] = []
        for param in _only(_child(self._element, "params"), "param"):
            value = _child(param, "value")
            raw = [item.text or "" for item in _only(value, "string")] or value.text or ""
            pairs.append((trimmed(_child(param, "name").text), raw))
        return pairs


def read_call(body: bytes, charset: str | None) -> Call:
    root = parse_whole(body, MAX_CALL_BYTES, charset)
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
    exception = "ValidationException" if error.exception in _NOT_IN_1_2 else error.exception
    ours = exception == "ImplementationException"
    reason = escape(_NOT_XML.sub("\ufffd", str(error)))
    detail = _message(exception, f"<reason>{reason}</reason>{'<severity>ERROR</severity>' if ours else ''}")
    return (
        f"{ENVELOPE_START}<soap:Fault><faultcode>soap:{'Server' if ours else 'Client'}</faultcode>"
        f"<faultstring>{reason}</faultstring><detail>{detail}</detail></soap:Fault>{ENVELOPE_END}"
    ).encode()


def _message(name: str, content: str) -> str:
    return f'<epcisq:{name} xmlns:epcisq="{QUERY}">{content}</epcisq:{name}>'


def wsdl(address: str) -> bytes:
    tree = etree.parse(SCHEMA_DIR / "epcis-1.2-query.wsdl")
    for endpoint in tree.iterfind(".//{*}address"):
        endpoint.set("location", address)
    return etree.tostring(tree, xml_declaration=True, encoding="UTF-8")
