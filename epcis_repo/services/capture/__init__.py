"""Receiving, parsing and committing a document."""
