"""An EPCIS repository server on MongoDB."""

__version__ = "0.3.0"
