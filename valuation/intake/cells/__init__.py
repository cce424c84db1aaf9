"""Text to numbers, dates and ages, by the convention of each column."""
