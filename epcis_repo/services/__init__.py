"""The core's use cases: capture, queries, subscriptions, access keys and tenants."""
