"""The fast path of `XmlEventReader`. It walks libxml2's nodes, and so makes no Python object for an element."""

cimport cython
cimport lxml.includes.etreepublic as etree
from lxml.includes.tree cimport xmlNode

from epcis_repo.formats.base_reader import MAX_PART_BYTES, NAME_OVERHEAD
from epcis_repo.formats.xml.names import WHITESPACE
from epcis_repo.model.events.event import STANDARD_FIELDS, Event, Field, Location, Quantity, Reference, Shape
from epcis_repo.model.times import OFFSET, parse_instant

etree.import_lxml__etree()

cdef dict _SHAPES = {name: field.shape for name, field in STANDARD_FIELDS.items()}
cdef object _TEXT = Shape.TEXT, _TERM = Shape.TERM, _EPCS = Shape.EPCS, _LOCATION = Shape.LOCATION
cdef object _REFERENCES = Shape.REFERENCES, _QUANTITIES = Shape.QUANTITIES, _ILMD = Shape.ILMD
cdef object _DECLARATION = Shape.ERROR_DECLARATION
cdef Py_ssize_t _MOST_SPELLED_OUT = MAX_PART_BYTES, _NAME_OVERHEAD = NAME_OVERHEAD


class _DeclinedError(Exception):
    """The event needs a warning, or holds something that only the Python code reads."""


def read_event(reader, etree._Element element, tuple readers, dict base, syntax):
    """For a valid event of a standard type. `readers` are those of its direct and its wrapped fields."""
    cdef _Reading reading = _Reading.__new__(_Reading)
    reading.reader, reading.document, reading.values = reader, element._doc, {}
    reading.prefixes = reader.prefixes = {}
    reader.spelled_out = 0
    try:
        return reading.event(element._c_node, readers[0], readers[1], base, syntax)
    except _DeclinedError:
        return None


@cython.final
cdef class _Reading:
    cdef object reader
    cdef etree._Document document
    cdef dict prefixes, values
    cdef Py_ssize_t spelled_out

    cdef object event(self, xmlNode* node, dict direct, dict wrapped, dict base, syntax):
        cdef xmlNode* time = _first_child(node)
        cdef xmlNode* child = etree.nextElement(time)
        cdef list extensions = []
        cdef str tag
        if child and etree.tagMatches(child, NULL, <const unsigned char*> b"recordTime"):
            child = etree.nextElement(child)
        if node.properties or not child or not OFFSET.fullmatch(offset := _text(child)):
            raise _DeclinedError
        try:
            instant = parse_instant(_text(time))
        except ValueError:
            raise _DeclinedError from None
        while (child := etree.nextElement(child)):
            if child.ns:
                extensions.append(self.field(child, ""))
            elif (tag := etree.pyunicode(child.name)) == "extension":
                self.unwrap(child, wrapped)
            elif tag == "baseExtension":
                self.unwrap(child, base)
            else:
                self.standard_field(child, tag, direct)
        if self.spelled_out + self.reader.spelled_out > _MOST_SPELLED_OUT:
            raise _DeclinedError
        self.values["extensions"] = tuple(extensions)
        self.values["prefixes"], self.values["syntax"] = self.prefixes or None, syntax
        return Event(etree.pyunicode(node.name), instant, offset, **self.values)

    cdef unwrap(self, xmlNode* wrapper, dict readers):
        cdef xmlNode* child = _first_child(wrapper)
        if wrapper.properties or not child:
            raise _DeclinedError
        while child:
            self.standard_field(child, etree.namespacedName(child), readers)
            child = etree.nextElement(child)

    cdef standard_field(self, xmlNode* node, str tag, dict readers):
        if tag not in readers or (shape := _SHAPES[tag]) is _DECLARATION:
            raise _DeclinedError
        attribute, read = readers[tag]
        if shape is _TEXT or shape is _TERM:
            value = _text(node)
        elif shape is _EPCS:
            value = _texts(node)
        elif shape is _LOCATION and _first_child(node) and not etree.nextElement(_first_child(node)):
            value = Location(_text(_first_child(node)))
        elif shape is _REFERENCES:
            value = _references(node)
        elif shape is _QUANTITIES:
            value = _quantities(node)
        elif shape is _ILMD:
            value = self.field(node, "")
        else:
            value = read(self.reader, etree.elementFactory(self.document, node))
        self.values[attribute] = value

    cdef object field(self, xmlNode* node, str tail):
        cdef str namespace = etree.pyunicode(node.ns.href) if node.ns else ""
        cdef str text = etree.textOf(node) or ""
        cdef xmlNode* child = _first_child(node)
        cdef list children = []
        cdef bint is_mixed = child != NULL and _is_mixed(node)
        self.spelled_out += len(namespace) + _NAME_OVERHEAD
        if self.spelled_out > _MOST_SPELLED_OUT:
            raise _DeclinedError
        if namespace and namespace not in self.prefixes:
            self.prefixes[namespace] = etree.pyunicode(node.ns.prefix) if node.ns.prefix else ""
        if child and not is_mixed:
            text = ""
        while child:
            children.append(self.field(child, (etree.tailOf(child) or "") if is_mixed else ""))
            child = etree.nextElement(child)
        attributes = ()
        if node.properties or text.count(":") == 1:  # such a text may be a name with a prefix
            attributes = self.reader.attributes(etree.elementFactory(self.document, node), text)
        return Field(namespace, etree.pyunicode(node.name), text, attributes, tuple(children), tail)


cdef inline xmlNode* _first_child(xmlNode* node) noexcept:
    return etree.findChildForwards(node, 0)


cdef bint _is_mixed(xmlNode* node) except -1:
    cdef xmlNode* child = _first_child(node)
    while child:
        if _trimmed(etree.tailOf(child)):
            return True
        child = etree.nextElement(child)
    return bool(_text(node))


cdef str _trimmed(str text):
    if not text:
        return ""
    cdef Py_UCS4 first = text[0], last = text[-1]
    return text.strip(WHITESPACE) if first <= " " or last <= " " else text


cdef str _text(xmlNode* node):
    return _trimmed(etree.textOf(node))


cdef tuple _texts(xmlNode* node):
    cdef xmlNode* child = _first_child(node)
    cdef list texts = []
    while child:
        texts.append(_text(child))
        child = etree.nextElement(child)
    return tuple(texts)


cdef tuple _quantities(xmlNode* node):
    cdef xmlNode* child = _first_child(node)
    cdef list quantities = []
    while child:
        quantities.append(Quantity(*_texts(child)))
        child = etree.nextElement(child)
    return tuple(quantities)


cdef tuple _references(xmlNode* node):
    cdef xmlNode* child = _first_child(node)
    cdef list references = []
    while child:
        kind = etree.attributeValueFromNsName(child, NULL, <const unsigned char*> b"type")
        references.append(Reference(None if kind is None else _trimmed(kind), _text(child)))
        child = etree.nextElement(child)
    return tuple(references)
