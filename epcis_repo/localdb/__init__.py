"""Starting MongoDB on this machine."""
