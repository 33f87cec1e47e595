"""What an event says, with prefixes, layout and recordTime left out. It shares no code with the product."""

import json
from collections import Counter

from lxml import etree

XSI = "{http://www.w3.org/2001/XMLSchema-instance}"


def events_of(xml):
    """A hash ID is left out too, since the server gives one to each 2.0 event that has no ID."""
    if xml.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{"):
        return _json_events(json.loads(xml, parse_float=str))
    root = etree.fromstring(xml, etree.XMLParser(remove_comments=True, remove_pis=True, huge_tree=True))
    found = root.xpath("*/EventList/* | //resultsBody/EventList/*")
    while any(element.tag == "extension" for element in found):
        found = [each for element in found for each in (element if element.tag == "extension" else [element])]
    return Counter(_event(element) for element in found)


def _json_events(data):
    body = data.get("epcisBody", {"eventList": [data]})
    events = (body["queryResults"]["resultsBody"] if "queryResults" in body else body)["eventList"]
    kept = ({key: value for key, value in event.items() if not _is_the_servers(key, value)} for event in events)
    return Counter(json.dumps(event, sort_keys=True) for event in kept)


def _is_the_servers(name, value):
    return name in ("recordTime", "@context") or (name == "eventID" and value.strip().startswith("ni:///"))


def _event(element):
    children = [_node(child, False) for child in element if not _is_the_servers(child.tag, child.text)]
    # The 1.2 schema gives this type no order.
    return element.tag, _attributes(element), tuple(sorted(children) if element.tag == "AssociationEvent" else children)


def _node(element, users_own):
    """A user's text counts exactly. The standard's own values may be padded, and so may those typed as no string."""
    users_own = users_own or element.tag.startswith("{")
    typed = not element.get(XSI + "type", "string").endswith("string")
    pieces = [element.text or "", *(child.tail or "" for child in element)]
    if (len(element) and not "".join(pieces).strip()) or not users_own or typed:
        pieces = [piece.strip() for piece in pieces]
    children = tuple(_node(child, users_own) for child in element if child.get(XSI + "nil") != "true" or users_own)
    return element.tag, _attributes(element), tuple(filter(None, pieces)), children


def _attributes(element):
    attributes = dict(element.attrib)
    if XSI + "type" in attributes:
        prefix, _, name = attributes[XSI + "type"].strip().rpartition(":")
        attributes[XSI + "type"] = f"{element.nsmap.get(prefix or None)} {name}"
    return tuple(sorted(attributes.items()))
