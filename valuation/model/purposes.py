"""A policy column named COLUMN@PURPOSE takes the place of COLUMN in runs of that purpose."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

import polars as pl

from valuation.errors import InputError
from valuation.model.policies import FOR_PURPOSE, KNOWN, REQUIRED, state_annuity_columns


def purpose_key(purpose: str) -> str:
    """A purpose without its spelling.

    >>> purpose_key("Best Estimate") == purpose_key("best-estimate")
    True
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", purpose).casefold()) or purpose


def purpose_of(name: str) -> str:
    """The purpose in a column's name, or nothing."""
    return name.partition(FOR_PURPOSE)[2].strip()


def column_of(name: str) -> str:
    """A column's name without any purpose."""
    return name.partition(FOR_PURPOSE)[0]


def is_for_a_purpose(name: str) -> bool:
    """The required columns say who is insured and by what, which no purpose changes.

    >>> [is_for_a_purpose(name) for name in ("premium@tax", "premium", "state@entry", "me@home")]
    [True, False, False, False]
    """
    column = column_of(name)
    ours = column in KNOWN or bool(state_annuity_columns([column]))
    return ours and column not in REQUIRED and bool(purpose_of(name))


def named_for(purpose: str, names: Iterable[str]) -> list[str]:
    """The names that end in this purpose."""
    return [name for name in names if purpose_key(purpose_of(name)) == purpose_key(purpose)]


def replacements(purpose: str, names: Iterable[str]) -> dict[str, str]:
    """Each column that a purpose replaces, with the one of `names` that replaces it."""
    found: dict[str, str] = {}
    for name in filter(is_for_a_purpose, named_for(purpose, names)):
        if (first := found.setdefault(column_of(name), name)) != name:
            raise InputError.of(f"'{first}' is the same column", "Remove one", column=name)
    return found


def replaced(policies: pl.DataFrame, replacing: Mapping[str, str]) -> pl.DataFrame:
    """The policies with those `replacements` made, wherever they are not blank."""

    def cells(column: str, name: str) -> pl.Series:
        kind, given = KNOWN.get(column, pl.Float64), policies[name]
        # The store keeps these columns as text, and polars casts no text to a truth value.
        as_text = kind is pl.Boolean and given.dtype == pl.String
        own = given == "true" if as_text else given.cast(kind)
        return (own.fill_null(policies[column]) if column in policies else own).alias(column)

    return policies.with_columns(cells(*pair) for pair in replacing.items())
