"""How servers work together: the agreed time, causal order, leases and rests."""
