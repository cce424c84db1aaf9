"""Tables of rates, curves, and the data that fits read."""
