"""EPCIS 1.0, 1.1, 1.2 and 2.0 XML."""
