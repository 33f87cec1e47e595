"""The fast path of `encoded.events_in`. It reads events straight from their BSON."""

cimport cython
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memchr, strcmp

from epcis_repo.store.events.bson_types cimport *

from datetime import UTC, datetime, timedelta

from epcis_repo.model.events.event import (
    STANDARD_FIELDS,
    Attribute,
    Event,
    Field,
    Location,
    Quantity,
    Reference,
    Shape,
    Syntax,
)
from epcis_repo.model.times import parse_instant

cdef struct Cursor:  # on one element of a document
    const char* at  # the next element
    const char* end  # the document's last byte
    int kind
    const char* name
    const char* value

cdef union Bits:
    int64_t whole
    double fraction

cdef object _EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
cdef object _TEXT = Shape.TEXT, _TERM = Shape.TERM, _EPCS = Shape.EPCS, _LOCATION = Shape.LOCATION
cdef object _REFERENCES = Shape.REFERENCES, _QUANTITIES = Shape.QUANTITIES, _ILMD = Shape.ILMD
cdef dict _SYNTAXES = {each.value: each for each in Syntax}
cdef dict _FIELDS = {
    "eventType": ("type", _TEXT),
    "eventTimeZoneOffset": ("event_time_zone_offset", _TEXT),
    "json": ("json", _TEXT),
    "context": ("context", _TEXT),
    **{name: (field.attribute, field.shape) for name, field in STANDARD_FIELDS.items()},
}


class _DeclinedError(Exception):
    """The document holds something that only the Python code reads."""


def events_in(bytes batch, otherwise):
    """`otherwise` reads the events that this does not."""
    cdef const char* data = batch
    cdef Py_ssize_t start = 0, length
    cdef _Reader reader = _Reader.__new__(_Reader)
    cdef list events = []
    while start < len(batch):
        length = _number(data + start, 4) if start + 4 <= len(batch) else 0
        if not 5 <= length <= len(batch) - start:
            return None
        try:
            events.append(reader.event(Cursor(data + start + 4, data + start + length - 1, 0, NULL, NULL)))
        except (_DeclinedError, ValueError, TypeError):
            events += otherwise(batch[start : start + length])
        start += length
    return events


@cython.final
cdef class _Reader:
    cdef dict prefixes
    cdef int64_t stamp  # neighbouring events are mostly of one capture
    cdef object record_time

    cdef object event(self, Cursor item):
        cdef dict values = {}
        self.prefixes = {}
        while _next(&item):
            if _is(&item, "_id") or _is(&item, "eventTime") or _is(&item, "keys") or _is(&item, "position"):
                continue
            if _is(&item, "recordTime") and item.kind == DATE:
                if self.record_time is None or self.stamp != _number(item.value, 8):
                    self.stamp = _number(item.value, 8)
                    self.record_time = _EPOCH + timedelta(milliseconds=self.stamp)
                values["record_time"] = self.record_time
            elif _is(&item, "eventTimeText"):
                values["event_time"] = parse_instant(_string(&item))
            elif _is(&item, "extensions"):
                values["extensions"] = self.fields(_inside(&item))
            elif _is(&item, "syntax"):
                values["syntax"] = _SYNTAXES.get(_string(&item)) or Syntax(_string(&item))
            elif (about := _FIELDS.get(item.name.decode())):
                values[about[0]] = self.standard_value(&item, about[1])
            else:
                raise _DeclinedError
        values["prefixes"] = self.prefixes or None
        return Event(**values)

    cdef object standard_value(self, Cursor* item, shape):
        if shape is _TEXT or shape is _TERM:
            return _string(item)
        if shape is _LOCATION:
            return Location(_string(item))
        if shape is _EPCS:
            return _strings(_inside(item))
        if shape is _REFERENCES:
            return tuple([Reference(each["type"], each.get("valueText", each["value"])) for each in _entries(item)])
        if shape is _QUANTITIES:
            return tuple([_quantity(each) for each in _entries(item)])
        if shape is _ILMD:
            return self.field(_inside(item), NULL, 0)
        raise _DeclinedError

    cdef tuple fields(self, Cursor entry):
        cdef list fields = []
        while _next(&entry):
            fields.append(self.field(_inside(&entry), NULL, 0))
        return tuple(fields)

    cdef object field(self, Cursor item, Cursor* following, int depth):
        """`following` has the entries of `inner` after this one. It is NULL for the field that holds them."""
        cdef Cursor inner, value
        cdef str namespace = None, name = None, prefix = None, text = None, tail = ""
        cdef tuple attributes = (), children = ()
        while _next(&item):
            if _is(&item, "fieldName"):
                before_the_name, _, name = _string(&item).rpartition("#")
                namespace = namespace or before_the_name
            elif _is(&item, "namespace"):
                namespace = _string(&item)
            elif _is(&item, "prefix"):
                prefix = _string(&item)
            elif _is(&item, "values") and text is None:
                value = _inside(&item)
                text = _string(&value) if _next(&value) and value.kind == STRING else None
            elif _is(&item, "text"):
                text = _string(&item)
            elif _is(&item, "tail"):
                tail = _string(&item)
            elif _is(&item, "attributes"):
                attributes = tuple([self.attribute(each) for each in _entries(&item)])
            elif _is(&item, "inner"):
                inner = _inside(&item)
                following = &inner
        if name is None:
            raise _DeclinedError
        if following:
            children = self.children(following, depth + 1)
        if prefix is not None:
            self.prefixes[namespace] = prefix
        return Field(namespace, name, text or "", attributes, children, tail)

    cdef tuple children(self, Cursor* following, int depth):
        cdef Cursor entry = following[0], first
        cdef list children = []
        while _next(&entry):
            first = _inside(&entry)
            if not (_next(&first) and _is(&first, "depth") and first.kind == INT32 and depth < 500):
                raise _DeclinedError
            if _number(first.value, 4) != depth:
                break
            following[0] = entry
            children.append(self.field(first, following, depth))
            entry = following[0]
        return tuple(children)

    cdef object attribute(self, dict stored):
        if "prefix" in stored:
            self.prefixes[stored.get("namespace", "")] = stored["prefix"]
        return Attribute(stored.get("namespace", ""), stored["name"], stored["value"])


cdef object _quantity(dict stored):
    amount = str(stored.get("quantityText", stored["quantity"])) if "quantity" in stored else None
    return Quantity(stored["epcClass"], amount, stored.get("uom"))


# The rest knows only BSON.


cdef list _entries(Cursor* array):
    """Of an array of flat documents."""
    cdef Cursor entry = _inside(array), item
    cdef list entries = []
    cdef dict values
    while _next(&entry):
        item, values = _inside(&entry), {}
        while _next(&item):
            values[item.name.decode()] = _scalar(&item)
        entries.append(values)
    return entries


cdef tuple _strings(Cursor entry):
    cdef list strings = []
    while _next(&entry):
        strings.append(_string(&entry))
    return tuple(strings)


cdef object _scalar(Cursor* item):
    cdef Bits bits
    if item.kind == INT32:
        return <int> _number(item.value, 4)
    if item.kind == DOUBLE:
        bits.whole = _number(item.value, 8)
        return bits.fraction
    return None if item.kind == NULL_VALUE else _string(item)


cdef str _string(Cursor* item):
    if item.kind != STRING or item.at - item.value < 5:
        raise _DeclinedError
    return PyUnicode_DecodeUTF8(item.value + 4, item.at - item.value - 5, NULL)


cdef Cursor _inside(Cursor* item) except *:
    if item.kind not in (DOCUMENT, ARRAY) or item.at - item.value < 5:
        raise _DeclinedError
    return Cursor(item.value + 4, item.at - 1, 0, NULL, NULL)


cdef inline bint _is(Cursor* item, const char* name) noexcept:
    return item.name[0] == name[0] and strcmp(item.name, name) == 0


cdef bint _next(Cursor* item) except -1:
    """Moves to the next element, and makes sure that all of it lies within the document."""
    if item.at >= item.end:
        return False
    item.kind, item.name = item.at[0], item.at + 1
    cdef const char* name_end = <const char*> memchr(item.name, 0, item.end - item.name)
    if not name_end:
        raise _DeclinedError
    item.value = name_end + 1
    cdef int64_t length = -1, room = item.end - item.value
    if item.kind in (STRING, BINARY, DOCUMENT, ARRAY) and room >= 4:
        length = _number(item.value, 4) + (4 if item.kind == STRING else 5 if item.kind == BINARY else 0)
    elif item.kind in (DOUBLE, DATE, INT64):
        length = 8
    elif item.kind == INT32:
        length = 4
    elif item.kind in (BOOLEAN, NULL_VALUE):
        length = item.kind == BOOLEAN
    if not 0 <= length <= room:
        raise _DeclinedError
    item.at = item.value + length
    return True


cdef inline int64_t _number(const char* data, int length) noexcept:
    cdef uint64_t number = 0
    cdef int at
    for at in range(length):
        number |= (<uint64_t> <unsigned char> data[at]) << (8 * at)
    return <int64_t> number
