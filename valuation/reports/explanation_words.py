"""The names of an explanation's figures in each language. In English they are its columns' own."""

import polars as pl

from valuation.reports.language import Language

_BY_STATE = ("reserve", "probability", "at_risk", "rate", "slope")


def heading(language: Language, name: str) -> str:
    """A column's name. The states in it keep the names that their basis gave them."""
    if (known := language.term("explain_column", name)) != name:
        return known
    for figure in _BY_STATE:
        if name.startswith(f"{figure}_") and name != "reserve_floored":
            states = language.reword("explain_exit", name.removeprefix(figure))
            return language.term("explain_column", figure) + states
    return name


def with_exits_named(language: Language, moves: pl.DataFrame) -> pl.DataFrame:
    """Transitions, with the ways out of the policy in the language's words."""
    names = {name: language.term("explain_exit", name) for name in moves["to"].unique()}
    return moves.with_columns(pl.col("to").replace(names))
