"""What marks the events that alerts make. Such an event holds no reading, and moves no goods."""

ALERTING = "urn:epcis-repo:alert"  # their business step
