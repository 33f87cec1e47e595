"""Bytes to the model and back: validation, repair and the wire syntaxes."""
