"""What is derived from sensor readings: roll-ups, excursions and positions."""
