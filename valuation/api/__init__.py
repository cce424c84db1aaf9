"""The public functions, which the package hands out as `valuation.NAME`.

Their signatures are a promise. They take paths, frames and the keys of the files, so that the
types behind them stay free to change. Only the names in a module's `__all__` are public; its other
names serve the command line, which calls these functions and prints what they return. A name that
is imported `as` itself is handed on to the command line unchanged.
"""
