"""The files that describe a product, scenarios or a close."""
