"""Transitions from a mortality table and the prevalence of each grade."""
