"""How the inner loops are compiled."""
