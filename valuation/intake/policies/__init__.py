"""In-force extracts and files of exits."""
