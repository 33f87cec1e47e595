"""Judges readings against bounds: excursions and breaches."""
