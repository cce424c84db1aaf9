"""The fast method: policies of one age go together, and read their claims from a table."""
