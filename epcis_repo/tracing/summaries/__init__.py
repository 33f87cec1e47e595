"""The summaries behind `/shipped` and `/dwell`: a derived view of each shipment and each visit."""
