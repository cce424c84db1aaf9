"""Each kind of file or database, as a grid of text."""
