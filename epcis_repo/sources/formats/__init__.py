"""What each kind of device sends. These readers do no I/O."""
