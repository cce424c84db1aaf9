"""Published tables, laws of mortality, scales of assessment and curves."""
