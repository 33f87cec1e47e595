"""The long run: millions of events on three shards, beside a small repository."""
