"""The methods that follow one policy on its own dates. They accept every contract."""
