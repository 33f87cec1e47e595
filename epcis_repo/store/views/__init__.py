"""What all derived views share."""
