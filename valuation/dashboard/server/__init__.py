"""What runs in Superset's own environment. It imports nothing else of this package."""
