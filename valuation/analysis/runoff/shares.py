"""The evolution of one cohort that is given as a vector of shares, with no policies."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from valuation.errors import InputError, suggest
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis
from valuation.model.states import SEXES


def project_shares(
    basis: Basis,
    shares: Sequence[float],
    sex: str,
    age: int,
    years: int | None = None,
    *,
    joining: float = 0.0,
    year: int | None = None,
) -> pl.DataFrame:
    """Multiply `shares`, one for each state, by the one-year matrices from `age` on.

    The result has `year` (0 is the start), `age` and a column for each state, for `years` or until
    the limiting age. Shares may be counts, and `dead` may be left off. `joining` lives of the
    cohort's age enter the first state at each year's end. `year` is the calendar year at the start,
    for a basis whose rates need one.
    """
    names = basis.states.names
    lives = np.array([*shares, *[0.0] * (len(shares) == len(names) - 1)], dtype=np.float64)
    given = np.append(lives, joining)
    if len(lives) != len(names) or not (np.isfinite(given) & (given >= 0)).all():
        raise InputError.of(
            "the shares do not fit the basis",
            f"Give a number, 0 or more, for each of: {', '.join(names)}",
            value=", ".join(map(str, shares)),
        )
    path = [lives]
    for matrix in _matrices(basis, sex, age, years, year):
        path.append(path[-1] @ matrix + joining * np.eye(len(names))[0])
    if age + len(path) > basis.limiting_age:
        path[-1] = (path[-1].sum() - joining) * np.eye(len(names))[-1]
    elapsed = np.arange(len(path))
    by_state = dict(zip(names, np.transpose(path), strict=True))
    return pl.DataFrame({"year": elapsed, "age": age + elapsed, **by_state})


def _matrices(basis: Basis, sex: str, age: int, years: int | None, year: int | None) -> FloatArray:
    transitions = basis.transitions
    first = int(transitions.whole_ages[0])
    if sex not in SEXES:
        raise InputError.of("there is no such sex", suggest(sex, SEXES), value=sex)
    if not first <= age < basis.limiting_age:
        remedy = f"Give an age from {first} to {basis.limiting_age - 1}"
        raise InputError.of(f"basis '{basis.name}' lacks this age", remedy, value=str(age))
    if year is None and transitions.first_year is not None:
        problem = f"the rates of basis '{basis.name}' change with the calendar year"
        raise InputError.of(problem, "Give the year at the start")
    elapsed = np.arange(basis.limiting_age - age)[:years]
    positions = transitions.year_index((year or 0) + elapsed)
    place = (SEXES.index(sex), positions.clip(0), age - first + elapsed)
    matrices: FloatArray = transitions.probabilities[place]
    if (positions < 0).any() or np.isnan(matrices).any():
        problem = f"basis '{basis.name}' has no one-year matrix for this sex, age and year"
        raise InputError.of(problem, "Choose a cohort that it covers")
    return matrices
