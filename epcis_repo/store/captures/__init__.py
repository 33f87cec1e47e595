"""A document's way into the store, and what is recorded of it."""
