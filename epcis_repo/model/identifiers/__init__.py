"""EPCs, their patterns, Digital Links, and the forms in which they are written."""
