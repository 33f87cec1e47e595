"""The `epcis-repo` command."""
