"""Reads one series for a request."""
