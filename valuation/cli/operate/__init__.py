"""The commands that run a close and look after an installation."""
