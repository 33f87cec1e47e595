"""The standard's routes, and the page."""
