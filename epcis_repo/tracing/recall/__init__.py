"""A recall: where all that was made from an object, a lot or a product is now."""
