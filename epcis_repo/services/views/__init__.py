"""What derived views are built on."""
