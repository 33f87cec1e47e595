"""The OpenAPI file, with the schemas of bodies and replies, and an example of each operation."""
