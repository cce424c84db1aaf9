"""Looking at a finished basis: its tables, checks, expectancies and differences."""
