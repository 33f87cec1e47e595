"""Following objects: traces, contents, lineage, recalls, dwell times and quantities shipped."""
