"""A seeded simulation of an automotive supply chain, as a stream of events."""
