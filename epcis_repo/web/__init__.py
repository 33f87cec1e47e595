"""The HTTP routes and the rendering of errors."""
