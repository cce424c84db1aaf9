"""From people's files to checked frames and values.

A table goes through `sources` (any format, as a grid of text), `structure` (its header, data and
totals) and `cells` (text to values), under the `spec` of what is wanted. `opening` chooses a
file's format and sheet, and `tables` takes a small table through every step. On these stand the
readers of `policies`, `rates`, a `basis` and other `settings`.
"""
