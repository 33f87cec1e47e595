"""Named queries, subscriptions, and their deliveries."""
