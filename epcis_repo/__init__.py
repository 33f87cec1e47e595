"""An EPCIS repository server on MongoDB."""

__version__ = "0.1.0"
