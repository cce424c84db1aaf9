"""Text as people save and spell it: encodings, TOML, names and codes."""
