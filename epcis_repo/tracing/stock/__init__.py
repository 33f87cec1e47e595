"""Follows the quantities of a lot, which can be in many places at once. docs/recalls.md has the rules."""
