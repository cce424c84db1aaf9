"""A portfolio's expected future, period by period."""
