"""Photos and other files that events point to."""
