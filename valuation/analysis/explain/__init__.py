"""One policy's whole calculation."""
