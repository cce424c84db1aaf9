"""Scenarios, Solvency II capital, and the chance in lives."""
