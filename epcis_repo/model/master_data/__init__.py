"""Master data: its elements, how they change, and the names that they give."""
