"""Goes through the evidence in time order. Nothing here does any I/O."""
