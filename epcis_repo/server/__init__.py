"""Puts the core and the features together, and serves them."""
