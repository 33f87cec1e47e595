"""The event, its vocabulary, and what its content says."""
