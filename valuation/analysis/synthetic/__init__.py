"""Synthetic portfolios, and their next snapshots."""
