"""HTTP: the check of keys, limits, errors as replies, the standard's routes, and the page."""
