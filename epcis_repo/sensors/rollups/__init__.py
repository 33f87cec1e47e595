"""Builds the totals of each series for hours, days and months."""
