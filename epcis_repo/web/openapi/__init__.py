"""The OpenAPI file, with the shapes of bodies and replies, and an example of each operation."""
