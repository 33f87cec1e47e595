"""The fast path of `encoded.encode_event`. It writes an event's BSON directly, with no document in between."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_GET_SIZE, PyByteArray_Resize
from cpython.datetime cimport import_datetime, timedelta
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, strlen

from epcis_repo.store.events.bson_types cimport *

from datetime import UTC, datetime

import bson

from epcis_repo.model.events.event import STANDARD_FIELDS, Shape, Syntax, field_name, standard_values
from epcis_repo.model.events.extension_values import names_a_position, typed_values
from epcis_repo.model.identifiers.digital_link import HOST, canonical
from epcis_repo.model.identifiers.epc_patterns import ID
from epcis_repo.store.events.business_keys import (
    MOST_KEYS,
    REFERENCE_ROLES,
    TOO_MANY,
    combination_key,
    detail_keys,
    implied_keys,
    reference_key,
)
from epcis_repo.store.events.documents import WRITERS
from epcis_repo.store.events.extensions import write_one
from epcis_repo.store.events.lookup_keys import LINK, keys_for_event, lookup_key

import_datetime()

cdef object _EPOCH = datetime(1970, 1, 1, tzinfo=UTC), _XML_1 = Syntax.XML_1
cdef object _EPCS = Shape.EPCS, _LOCATION = Shape.LOCATION, _REFERENCES = Shape.REFERENCES, _ILMD = Shape.ILMD
cdef str _ID = ID
cdef list _FIELDS = [
    (name.encode(), name, field.shape, write) for (name, field), write in zip(STANDARD_FIELDS.items(), WRITERS)
]


def encode_event(event, bytes stored_id, keyed_fields):
    if event.attributes or event.reserved or "#" in <str?> event.type:
        return None
    cdef _Writer writer = _Writer.__new__(_Writer)
    writer.out, writer.prefixes = bytearray(), event.prefixes or {}
    writer.keyed_fields, writer.details = keyed_fields, set()
    return writer.event(event, stored_id)


@cython.final
cdef class _Writer:
    cdef bytearray out
    cdef Py_ssize_t size
    cdef dict prefixes
    cdef object keyed_fields
    cdef set details  # the keys of references and of indexed fields

    cdef object event(self, event, bytes stored_id):
        cdef Py_ssize_t start = self.begin(), number
        cdef tuple values = standard_values(event)
        self.name(BINARY, b"_id")
        self.number(len(stored_id), 5)  # with the subtype 0
        self.put(stored_id, len(stored_id))
        self.date(b"recordTime", _EPOCH)
        self.text(b"eventType", event.type)
        self.date(b"eventTime", event.event_time.utc)
        self.text(b"eventTimeText", event.event_time.text)
        self.text(b"eventTimeZoneOffset", event.event_time_zone_offset)
        for number in range(len(values)):
            if values[number] is not None:
                self.standard_field(_FIELDS[number], values[number])
        if event.extensions:
            self.extensions(event.extensions)
        if event.syntax is not _XML_1:
            self.text(b"syntax", event.syntax._value_)
            if event.json:
                self.text(b"json", event.json)
            if event.context:
                self.text(b"context", event.context)
        if len(self.details) > MOST_KEYS or TOO_MANY in self.details:
            return None
        read_point, keys = _place(event.read_point), _identifier_keys(event)
        has_links = _has_links(read_point, keys)
        combination = event.type, event.action, event.biz_step, event.disposition, _place(event.biz_location)
        self.texts(b"keys", [*keys, combination_key(combination), *sorted(self.details), *implied_keys(event)])
        self.end(start)
        cdef const char* data = PyByteArray_AS_STRING(self.out)
        return None if _names_media(data, self.size) else (data[: self.size], combination, read_point, has_links)

    cdef standard_field(self, tuple about, value):
        cdef bytes key
        key, name, shape, write = about
        if write is None and type(value) is str:
            self.text(key, value)
        elif shape is _EPCS:
            self.texts(key, value)
        elif shape is _LOCATION and not value.extensions and _canonical(value.id) == value.id:
            self.text(key, value.id)
        elif shape is _REFERENCES:
            self.references(key, REFERENCE_ROLES[name], value)
        elif shape is _ILMD:
            self.name(DOCUMENT, key)
            self.field(value, False)
        else:
            document = {name: value}
            if write:
                write(document, name, value, self.prefixes)
            self.elements_of(document)

    cdef references(self, const char* key, str role, tuple references):
        cdef Py_ssize_t array = self.begin_array(key), entry, number
        for number, reference in enumerate(references):
            self.index(DOCUMENT, number)
            entry = self.begin()
            self.text(b"type", reference.type)
            self.text(b"value", value := _canonical(reference.value))
            if value != reference.value:
                self.text(b"valueText", reference.value)
            self.end(entry)
            self.details.add(reference_key(role, value))
        self.end(array)

    cdef extensions(self, tuple fields):
        cdef Py_ssize_t array = self.begin_array(b"extensions"), number
        for number, field in enumerate(fields):
            self.index(DOCUMENT, number)
            self.field(field, True)
        self.end(array)

    cdef field(self, field, bint may_have_keys):
        cdef Py_ssize_t start = self.begin(), array
        self.one_field(field, may_have_keys)
        if field.children:
            array = self.begin_array(b"inner")
            self.descendants(field, 1, 0)
            self.end(array)
        self.end(start)

    cdef Py_ssize_t descendants(self, field, int depth, Py_ssize_t count) except -1:
        cdef Py_ssize_t start
        for child in <tuple?> field.children:
            self.index(DOCUMENT, count)
            start = self.begin()
            self.name(INT32, b"depth")
            self.number(depth, 4)
            self.one_field(child, True)
            self.end(start)
            count = self.descendants(child, depth + 1, count + 1)
        return count

    cdef one_field(self, field, bint may_have_keys):
        cdef str namespace = field.namespace, text = field.text, trimmed = text.strip()
        full_name = field_name(namespace, field.name)
        if may_have_keys and field.name in self.keyed_fields:
            self.details.update(detail_keys({"extensions": [write_one(field, self.prefixes)]}, self.keyed_fields))
        values = () if field.attributes else _typed_values(field, trimmed)
        is_plain = not values or type(values[0]) in (int, float, datetime)
        if field.attributes or field.tail or full_name == namespace or not is_plain:
            return self.elements_of(write_one(field, self.prefixes))
        self.text(b"fieldName", full_name)
        if namespace in self.prefixes:
            self.text(b"prefix", self.prefixes[namespace])
        if values:
            self.typed(values)
        elif text:
            self.texts(b"values", (trimmed,))
        if values or trimmed != text:
            self.text(b"text", text)
        if field.children:
            self.name(BOOLEAN, b"complex")
            self.number(1, 1)

    cdef typed(self, values):
        cdef Py_ssize_t array = self.begin_array(b"values"), number
        cdef double fraction
        cdef int64_t whole
        for number, value in enumerate(values):
            if type(value) is float:
                fraction = value
                memcpy(&whole, &fraction, 8)
                self.index(DOUBLE, number)
                self.number(whole, 8)
            elif type(value) is int:
                whole = value
                self.index(INT32 if whole == <int32_t> whole else INT64, number)
                self.number(whole, 4 if whole == <int32_t> whole else 8)
            else:
                self.index(DATE, number)
                self.number(_milliseconds(value), 8)
        self.end(array)

    # The rest knows only BSON.

    cdef elements_of(self, dict document):
        cdef bytes encoded = bson.encode(document)
        self.put(<const char*> encoded + 4, len(encoded) - 5)

    cdef texts(self, const char* key, texts):
        cdef Py_ssize_t array = self.begin_array(key), number
        for number, text in enumerate(texts):
            self.index(STRING, number)
            self.string(text)
        self.end(array)

    cdef text(self, const char* key, str text):
        self.name(NULL_VALUE if text is None else STRING, key)
        if text is not None:
            self.string(text)

    cdef date(self, const char* key, moment):
        self.name(DATE, key)
        self.number(_milliseconds(moment), 8)

    cdef string(self, text):
        cdef Py_ssize_t length
        cdef const char* data = PyUnicode_AsUTF8AndSize(text, &length)
        self.number(length + 1, 4)
        self.put(data, length + 1)

    cdef Py_ssize_t begin_array(self, const char* key) except -1:
        self.name(ARRAY, key)
        return self.begin()

    cdef Py_ssize_t begin(self) except -1:
        self.number(0, 4)
        return self.size - 4

    cdef end(self, Py_ssize_t start):
        self.number(0, 1)
        _little_endian(PyByteArray_AS_STRING(self.out) + start, self.size - start, 4)

    cdef name(self, int kind, const char* key):
        self.number(kind, 1)
        self.put(key, strlen(key) + 1)

    cdef index(self, int kind, Py_ssize_t number):
        cdef char[24] digits
        cdef int first = 23
        digits[first] = 0
        while number or first == 23:
            first -= 1
            digits[first] = ord("0") + number % 10
            number //= 10
        self.name(kind, digits + first)

    cdef number(self, int64_t number, int length):
        cdef char[8] data
        _little_endian(data, number, length)
        self.put(data, length)

    cdef put(self, const char* data, Py_ssize_t length):
        if self.size + length > PyByteArray_GET_SIZE(self.out):
            PyByteArray_Resize(self.out, 2 * (self.size + length) + 2000)
        memcpy(PyByteArray_AS_STRING(self.out) + self.size, data, length)
        self.size += length


cdef void _little_endian(char* target, uint64_t number, int length) noexcept:
    cdef int at
    for at in range(length):
        target[at] = <char> (number >> (8 * at))


cdef bint _names_media(const char* data, Py_ssize_t size) noexcept:
    cdef const char* last = data + size - 5
    while data <= last and (data := <const char*> memchr(data, ord("m"), last - data + 1)):
        if memcmp(data, b"media", 5) == 0:
            return True
        data += 1
    return False


cdef int64_t _milliseconds(moment) except? -1:
    cdef timedelta since = moment - _EPOCH
    return (<int64_t> since.day * 86_400 + since.second) * 1000 + since.microsecond // 1000


cdef str _canonical(str identifier):
    return canonical(identifier) if identifier.startswith("http") else identifier


cdef str _place(location):
    return None if location is None else _canonical(location.id)


cdef bint _has_links(str read_point, list keys) except -1:
    cdef str key
    for key in keys:
        if key.startswith(LINK, 1):
            return True
    return read_point is not None and read_point.startswith(HOST)


cdef list _identifier_keys(event):
    """Most events name only some objects, a parent and themselves."""
    cdef list keys = []
    if (
        event.action not in ("ADD", "OBSERVE")
        or event.type not in ("ObjectEvent", "AggregationEvent")
        or event.quantity_list
        or event.child_quantity_list
        or event.sensor_element_list
        or event.error_declaration
    ):
        return keys_for_event(event)
    for epc in event.epc_list or ():
        keys.append(_lookup_key("e", epc))
    for epc in event.child_epcs or ():
        keys.append(_lookup_key("c", epc))
    if event.parent_id:
        keys.append(_lookup_key("p", event.parent_id))
    if event.event_id:
        keys.append(_lookup_key("n", event.event_id))
    return keys


cdef str _lookup_key(str role, str identifier):
    return f"{role}:{identifier[len(_ID):]}" if identifier.startswith(_ID) else lookup_key(role, identifier)


cdef object _typed_values(field, str text):
    """Words have none, but for a geo: URI. Most of the rest are decimals, with a comma and a space between them."""
    cdef Py_UCS4 first = text[0] if text else "a"
    if first > "9" and first != "g":
        return ()
    if _is_decimals(text) and not names_a_position(field.name):
        return [float(each) for each in text.split(", ")]
    return typed_values(field)


cdef bint _is_decimals(str text) except -1:
    cdef Py_UCS4 character, before = " "
    cdef int points = 0, digits = 0
    cdef bint is_after_digit = False
    for character in text:
        if "0" <= character <= "9" and before != "," and digits < 100:
            digits += 1
        elif character == "." and is_after_digit and not points:
            points += 1
        elif character == "," and is_after_digit and points:
            points = digits = 0
        elif not ((character == " " and before == ",") or (character == "-" and before == " ")):
            return False
        before, is_after_digit = character, "0" <= character <= "9"
    return is_after_digit and points
