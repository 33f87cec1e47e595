"""The only code that knows collections, filters and indexes."""
