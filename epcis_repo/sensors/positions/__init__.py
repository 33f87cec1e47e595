"""Where objects were on the globe."""
