"""The core's collections, filters and indexes in MongoDB."""
