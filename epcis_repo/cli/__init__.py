"""The `epcis-repo` command, one module a subcommand."""
