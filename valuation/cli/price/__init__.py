"""`valuation price`."""
