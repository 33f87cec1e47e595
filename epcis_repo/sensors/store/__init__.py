"""How readings are read from events, and how what is derived from them is stored."""
