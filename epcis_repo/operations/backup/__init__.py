"""Export and restore, and the file that goes between them."""
