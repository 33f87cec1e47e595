"""How a query becomes MongoDB filters, and is read a page at a time."""
