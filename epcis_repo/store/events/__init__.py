"""An event as a stored document."""
