"""Alerts: rules that watch readings and sources, and raise alarms as events."""
