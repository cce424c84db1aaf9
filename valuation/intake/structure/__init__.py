"""Finds a table within a grid: its titles, header, data rows and totals."""
