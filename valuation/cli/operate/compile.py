"""`valuation compile`."""


def compile_now() -> None:
    """Compile the engine for this machine now, rather than during the first run."""
    from valuation.engine.precompile import compile_engine

    compile_engine()
