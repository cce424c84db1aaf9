"""Policies and rates, checked and turned into arrays."""
