"""The commands that store and show bases, products and policies."""
