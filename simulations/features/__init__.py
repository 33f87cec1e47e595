"""Times each feature through each interface, on a small repository and on one of ten times its size."""
