"""Commutation functions by day of age, for policies whose forces depend on age alone."""
