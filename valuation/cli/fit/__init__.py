"""`valuation fit`: from survey and experience data to rates."""
