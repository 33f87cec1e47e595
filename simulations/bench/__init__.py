"""Measures the server over HTTP beside the bare driver, in one run. docs/performance.md has the method."""
