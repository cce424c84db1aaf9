"""The basis file, and the tables that it names."""
