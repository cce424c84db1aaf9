"""Writes a contract's equations over one step as a program for the exact method."""
