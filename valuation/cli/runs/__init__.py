"""The commands that make, check, explain and sign a run."""
