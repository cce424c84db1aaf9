"""Transitions from tables of intensities or probabilities."""
