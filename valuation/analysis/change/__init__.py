"""From one snapshot to the next: movement, experience and reconciliation."""
