"""Sources: readers and loggers, whose own messages and files become events."""
