"""Every figure, in the order of the methods."""

from collections.abc import Sequence

import polars as pl

from valuation.analysis.verification import (
    alegre,
    leung,
    pociello,
    rodriguez_gonzalez,
    sanchez_delgado,
    textbooks,
)
from valuation.analysis.verification.figure import Figure

CHECKS = (
    rodriguez_gonzalez.annual_matrices,
    rodriguez_gonzalez.old_ages,
    alegre.annual_premiums,
    textbooks.disability_income,
    textbooks.deferred_sickness,
    sanchez_delgado.dependants_mortality,
    rodriguez_gonzalez.graduations,
    leung.logarithms,
    leung.premiums,
    pociello.continuous_prevalence,
    pociello.annual_incidence,
    textbooks.cost_of_capital,
)


def verify() -> list[Figure]:
    """Recompute the figures. It needs no file and no database."""
    return [figure for check in CHECKS for figure in check()]


def as_frame(figures: Sequence[Figure]) -> pl.DataFrame:
    """A row a figure. `published` holds the expected value, whatever its `origin`."""
    rows = [
        {
            "case": figure.case,
            "source": figure.source,
            "origin": figure.origin.value,
            "published": figure.expected,
            "computed": figure.computed,
            "tolerance": figure.tolerance,
            "status": figure.status.value,
            "reason": figure.reason,
        }
        for figure in figures
    ]
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


def as_text(figures: Sequence[Figure]) -> pl.DataFrame:
    """The same for reading: each figure has its source's digits, and the reasons are left out."""
    return (
        as_frame(figures)
        .drop("reason")
        .with_columns(
            published=pl.Series(figure.printed for figure in figures),
            computed=pl.Series(figure.shown for figure in figures),
            tolerance=pl.Series(f"{figure.tolerance:.7g}" for figure in figures),
        )
    )
