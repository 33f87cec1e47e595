"""The fast path of `event_hash.prehash`."""

from cpython.datetime cimport datetime, import_datetime
from libc.stdio cimport snprintf

from datetime import timedelta

from epcis_repo.model.identifiers.digital_link import as_link

import_datetime()

cdef object _HALF_A_MILLISECOND = timedelta(microseconds=500)


def prehash(event, value_of, text_of_field):
    """The two functions are the Python code's. It takes events with no quantities, sensors or certificates."""
    if (
        event.quantity_list
        or event.child_quantity_list
        or event.input_quantity_list
        or event.output_quantity_list
        or event.sensor_element_list
        or event.persistent_disposition
        or event.certification_info
        or event.event_time.utc.year == 9999
    ):
        return None
    cdef list parts = [
        f"eventType={event.type}eventTime={_time(event.event_time.utc + _HALF_A_MILLISECOND)}"
        f"eventTimeZoneOffset={event.event_time_zone_offset}"
    ]
    _add_text(parts, "parentID=", event.parent_id, value_of)
    _add_epcs(parts, "epcList", event.epc_list)
    _add_epcs(parts, "inputEPCList", event.input_epc_list)
    _add_epcs(parts, "childEPCs", event.child_epcs)
    _add_epcs(parts, "outputEPCList", event.output_epc_list)
    _add_text(parts, "action=", event.action, value_of)
    _add_text(parts, "transformationID=", event.transformation_id, value_of)
    _add_text(parts, "bizStep=", event.biz_step, value_of)
    _add_text(parts, "disposition=", event.disposition, value_of)
    for name, location in (("readPointid=", event.read_point), ("bizLocationid=", event.biz_location)):
        if location is not None:
            if location.extensions:
                return None
            parts.append(name + value_of(location.id))
    cdef list rest = []
    for field in <tuple?> event.extensions:
        if field.name == "comment":
            return None
        rest.append(_field(field, value_of, text_of_field))
    _add_references(rest, "bizTransaction", event.biz_transaction_list, value_of)
    _add_references(rest, "destination", event.destination_list, value_of)
    _add_references(rest, "source", event.source_list, value_of)
    if event.ilmd is not None and event.ilmd.children:
        rest.append(text_of_field(event.ilmd))
    rest.sort()
    return "".join(parts + rest)


cdef str _time(datetime utc):
    cdef char[32] text
    cdef int length = snprintf(
        text,
        sizeof(text),
        "%04d-%02d-%02dT%02d:%02d:%02d.%03dZ",
        utc.year,
        utc.month,
        utc.day,
        utc.hour,
        utc.minute,
        utc.second,
        <int> (utc.microsecond // 1000),
    )
    return text[:length].decode()


cdef _add_text(list parts, str name, str text, value_of):
    if text:
        parts.append(name)
        parts.append(value_of(text))


cdef _add_epcs(list parts, str name, tuple epcs):
    if epcs:
        parts.append(name)
        parts += sorted([f"epc={as_link(epc)}" for epc in epcs])


cdef _add_references(list parts, str name, tuple references, value_of):
    cdef list entries = []
    for each in references or ():
        kind = f"type={value_of(each.type)}" if each.type else ""
        entries.append(f"{kind}{name}={value_of(each.value)}" if each.value else kind)
    if entries:
        parts.append(f"{name}List{''.join(sorted(entries))}")


cdef str _field(field, value_of, text_of_field):
    cdef str text = field.text.strip()
    if field.attributes or field.children or not (text and field.namespace):
        return text_of_field(field)
    is_a_list = "," in text and ":" not in text  # of readings, which is hashed as it is written
    return f"{{{field.namespace}}}{field.name}={text if is_a_list else value_of(text)}"
