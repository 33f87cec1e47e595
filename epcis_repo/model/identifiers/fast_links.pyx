"""The fast path of `digital_link.as_link`, for the two kinds of identifier that most objects have."""


def link_of(str urn, str host):
    """For an SSCC, or an SGTIN whose serial number needs no escaping."""
    cdef bint is_item = urn.startswith("urn:epc:id:sgtin:")
    if not (is_item or urn.startswith("urn:epc:id:sscc:")):
        return None
    cdef Py_ssize_t start = 17 if is_item else 16, count = 13 if is_item else 17
    cdef Py_ssize_t dot = urn.find(".", start), end = start + count + 1, at
    if not (4 <= dot - start <= 12 and (len(urn) > end + 1 and urn[end] == "." if is_item else len(urn) == end)):
        return None
    cdef Py_UCS4 character
    for at in range(end + 1, len(urn)):
        character = urn[at]
        if not (character < 128 and (character.isalnum() or character in "_.-")):
            return None
    cdef str digits = f"{urn[dot + 1]}{urn[start:dot]}{urn[dot + 2 : end]}"
    cdef int weighted = 0, weight = 3
    for character in digits:
        if not "0" <= character <= "9":
            return None
        weighted += weight * (<int> character - ord("0"))
        weight = 4 - weight
    cdef int check = (10 - weighted % 10) % 10
    return f"{host}/01/{digits}{check}/21/{urn[end + 1 :]}" if is_item else f"{host}/00/{digits}{check}"
