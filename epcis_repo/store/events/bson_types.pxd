"""The numbers by which BSON marks its types."""

cdef enum:
    DOUBLE = 1
    STRING = 2
    DOCUMENT = 3
    ARRAY = 4
    BINARY = 5
    BOOLEAN = 8
    DATE = 9
    NULL_VALUE = 10
    INT32 = 16
    INT64 = 18
