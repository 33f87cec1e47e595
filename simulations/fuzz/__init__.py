"""Fuzzes our own parsers with atheris, and the routes with schemathesis."""
