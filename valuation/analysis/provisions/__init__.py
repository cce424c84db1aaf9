"""From a run's reserve to the provision that is booked, and its journal."""
