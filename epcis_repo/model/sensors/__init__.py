"""What sensors measure: units, positions, alarms, and the cleaning of readings."""
