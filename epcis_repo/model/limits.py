"""Limits that hold wherever a value comes from."""

MAX_NAME_LENGTH = 8192  # characters of an identifier, a term, a unit or a field's name
LARGEST_READING = 1e100  # so that sums of squares stay finite
