"""Answering queries, and writing their replies."""
