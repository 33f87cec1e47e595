"""The event query, and its table of parameters."""
