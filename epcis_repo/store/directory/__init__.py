"""The directory, which says in which epochs a serial is stored. docs/architecture.md tells how it is kept."""
