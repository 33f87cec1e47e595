"""The fast path of `times.parse_instant`."""

from cpython.datetime cimport datetime_new, import_datetime, timedelta_new

from datetime import UTC

import_datetime()


def utc_of(str text):
    """For a time with a zone, in the years 1000 to 8999, and no finer than a microsecond."""
    cdef Py_ssize_t length = len(text), at = 19
    cdef int microsecond = 0, weight = 100_000, hours, minutes = 0
    if not 20 <= length <= 32 or not _has_form(text, 0, "0000-00-00T00:00:00") or not "1" <= text[0] <= "8":
        return None
    if text[at] == ".":
        at += 1
        while at < length - 1 and weight and "0" <= text[at] <= "9":
            microsecond += weight * _number(text, at, 1)
            weight //= 10
            at += 1
        if at == 20:
            return None
    if at == length - 6 and text[at] in "+-" and _has_form(text, at + 1, "00:00"):
        hours, minutes = _number(text, at + 1, 2), _number(text, at + 4, 2)
        if hours > 13 or minutes > 59:
            return None
        minutes = (60 * hours + minutes) * (-1 if text[at] == "-" else 1)
    elif at != length - 1 or text[at] != "Z":
        return None
    try:
        local = datetime_new(
            _number(text, 0, 4),
            _number(text, 5, 2),
            _number(text, 8, 2),
            _number(text, 11, 2),
            _number(text, 14, 2),
            _number(text, 17, 2),
            microsecond,
            UTC,
        )
    except ValueError:
        return None
    return local - timedelta_new(0, 60 * minutes, 0) if minutes else local


cdef bint _has_form(str text, Py_ssize_t start, str form) except -1:
    """In `form`, a 0 stands for any digit."""
    cdef Py_UCS4 wanted, found
    for wanted in form:
        found = text[start]
        if not ("0" <= found <= "9" if wanted == "0" else found == wanted):
            return False
        start += 1
    return True


cdef int _number(str text, Py_ssize_t start, Py_ssize_t digits) except -1:
    cdef int number = 0
    cdef Py_ssize_t at
    cdef Py_UCS4 digit
    for at in range(start, start + digits):
        digit = text[at]
        number = 10 * number + <int> digit - ord("0")
    return number
