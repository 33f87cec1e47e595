"""The stored rules and alarms, and the reading of new captures for them."""
