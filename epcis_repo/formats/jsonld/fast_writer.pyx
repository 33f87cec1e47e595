"""The fast paths of `JsonEventWriter`. What is not ordinary goes back to that writer, a field at a time."""

from epcis_repo.model.events.cbv import VOCABULARIES
from epcis_repo.model.events.event import STANDARD_FIELDS, Shape, standard_values
from epcis_repo.model.identifiers.uris import as_uri

cdef list _FIELDS = [(name, field.shape, VOCABULARIES.get(name)) for name, field in STANDARD_FIELDS.items()]
cdef object _TEXT = Shape.TEXT, _TERM = Shape.TERM, _EPCS = Shape.EPCS, _LOCATION = Shape.LOCATION
cdef object _REFERENCES = Shape.REFERENCES


def standard_fields(writer, event, list otherwise):
    """`otherwise` has the Python code's function for each field."""
    cdef tuple values = standard_values(event)
    cdef dict data = {}
    cdef Py_ssize_t number
    for number in range(len(values)):
        if (value := values[number]) is None or (type(value) is str and not value):
            continue
        name, shape, vocabulary = <tuple?> _FIELDS[number]
        if shape is _TEXT:
            data[name] = value if name == "action" else _uri(value)
        elif shape is _TERM:
            data[name] = vocabulary.in_json(value)
        elif shape is _LOCATION and not value.extensions:
            data[name] = {"id": _uri(value.id)}
        elif shape is _EPCS:
            uris = [_uri(each) for each in <tuple?> value]
            data[name] = uris if len(uris) == 1 or name == "childEPCs" else list(dict.fromkeys(uris))
        elif shape is _REFERENCES:
            data[name] = _references(name[:-4], value, vocabulary) or otherwise[number](writer, name, value)
        else:
            data[name] = otherwise[number](writer, name, value)
    return data


def plain_value(field, key_of):
    """For a field of nothing but fields in namespaces, with texts at their ends."""
    return _nested(field, key_of) if _is_plain(field) else None


cdef bint _is_plain(field) except -1:
    if field.attributes or (field.children and field.text):
        return False
    for child in <tuple?> field.children:
        if child.tail or not child.namespace or not _is_plain(child):
            return False
    return True


cdef object _nested(field, key_of):
    cdef dict data = {}
    for child in <tuple?> field.children:
        key, value = key_of(child.namespace, child.name), _nested(child, key_of)
        if key not in data:
            data[key] = value
        elif type(data[key]) is list:
            data[key].append(value)
        else:
            data[key] = [data[key], value]
    return data or field.text


cdef list _references(str key, tuple references, vocabulary):
    cdef list entries = []
    for each in references:
        if not each.type:
            return None
        entries.append({"type": vocabulary.in_json(each.type), key: _uri(each.value)})
    return entries


cdef str _uri(str text):
    cdef Py_UCS4 character
    if not text.startswith("urn:"):
        return as_uri(text)
    for character in text:
        if not ("a" <= character <= "z" or "0" <= character <= ":" or "A" <= character <= "Z" or character in "_.*-"):
            return as_uri(text)
    return text
