"""SOAP calls, written by hand."""

from lxml import etree

from tests.support.shared import assert_valid

QUERY = "{urn:epcglobal:epcis-query:xsd:1}"


def call(api, operation, content=""):
    return send(api, f'<q:{operation} xmlns:q="{QUERY[1:-1]}">{content}</q:{operation}>')


def params(parameters):
    pairs = "".join(f"<param><name>{name}</name><value>{value}</value></param>" for name, value in parameters.items())
    return f"<params>{pairs}</params>"


def poll(api, query="SimpleEventQuery", **parameters):
    return call(api, "Poll", f"<queryName>{query}</queryName>{params(parameters)}")


def fault_of(reply):
    [detail] = etree.fromstring(reply.content).find(".//detail")
    assert reply.status_code == 500
    assert_valid(detail)
    return detail.tag.removeprefix(QUERY), detail.findtext("reason")


def send(api, message, path="/query"):
    envelope = (
        f'<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>{message}</s:Body></s:Envelope>'
    )
    return api.call("POST", path, data=envelope.encode())


def strings(*values):
    return "".join(f"<string>{value}</string>" for value in values)
