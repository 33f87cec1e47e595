"""What is kept by name: access keys, master data, named queries and subscriptions."""
