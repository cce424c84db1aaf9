"""An Apache Superset dashboard of the official figures, and a Superset to show it."""
