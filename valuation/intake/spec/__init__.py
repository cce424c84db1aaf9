"""What a reading is told: the columns wanted, the user's mapping, and units."""
