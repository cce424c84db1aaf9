"""Premiums by equivalence, and the methods that can find them."""
