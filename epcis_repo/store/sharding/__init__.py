"""The cluster: sharding, placing ranges, its status, and outages."""
