"""The commands that analyse a stored run and report on it."""
