"""The options of `valuation price`, and how their text is read."""

import re
from enum import StrEnum
from fractions import Fraction
from typing import Annotated

import typer

from valuation.errors import InputError

MOST_VALUES = 2000
#: A step this near to a whole fraction of a year is that fraction: 0.0833 is a month.
STEP_ROUNDING = 5e-4
_NUMBER = r"(\d+(?:\.\d+)?)"
_RANGE = re.compile(rf"{_NUMBER}(?:(?:-|\.\.|:){_NUMBER}(?::{_NUMBER})?)?")


class Solver(StrEnum):
    """How Thiele's equation is solved."""

    EXACT = "exact"
    EULER = "euler"
    RK4 = "rk4"


class AnnuityMethod(StrEnum):
    """How the annuity is valued."""

    OCCUPANCY = "occupancy"
    INCEPTION_ANNUITY = "inception-annuity"


Basis = Annotated[str, typer.Option("--basis", help="A stored basis, or a .toml file.")]
Product = Annotated[str, typer.Option("--product", help="A stored product, or a .toml file.")]
Ages = Annotated[
    str,
    typer.Option("--age", "--ages", help="Exact age at issue; for a tariff, 40-70:5 or 40,50."),
]
Sex = Annotated[str | None, typer.Option("--sex", help="male, female, or unisex with a share.")]
MaleShare = Annotated[float | None, typer.Option(help="Men's share of a unisex price: 0.4.")]
FemaleShare = Annotated[float | None, typer.Option(help="Or else women's share.")]
Term = Annotated[float | None, typer.Option(help="Years until everything stops. Default: life.")]
PremiumTerm = Annotated[float | None, typer.Option(help="Years of level premiums.")]
CoverTerm = Annotated[float | None, typer.Option(help="Years of cover; claims then go on.")]
Annuity = Annotated[float, typer.Option(help="The annuity, a year.")]
LumpSum = Annotated[float, typer.Option(help="The lump sum.")]
DeathBenefit = Annotated[float, typer.Option(help="The death benefit.")]
Maturity = Annotated[float, typer.Option(help="The benefit at the end of the term.")]
SurrenderValue = Annotated[
    float | None, typer.Option(help="Paid on a lapse. Default: the product's.")
]
Loading = Annotated[float | None, typer.Option(help="On incidence: 0.5 is half as much again.")]
Year = Annotated[
    int | None,
    typer.Option(min=1, max=9999, help="Year of issue, where it matters. Default: this year."),
]
Premium = Annotated[float | None, typer.Option(help="Show reserves by state for this premium.")]
At = Annotated[
    list[str] | None,
    typer.Option(metavar="YEARS", help="Show reserves so many years after issue: 10, or 0-20:5."),
]
SolverOption = Annotated[Solver, typer.Option("--solver", help="euler, rk4: as a spreadsheet.")]
StepLength = Annotated[
    str | None, typer.Option(metavar="YEARS", help="Of euler or rk4. Default: 1/12.")
]
MethodOption = Annotated[AnnuityMethod, typer.Option("--method", help="How to value the annuity.")]
Scenarios = Annotated[
    str | None, typer.Option(metavar="NAME_OR_FILE", help="Price under each of these scenarios.")
]


def numbers_in(text: str, option: str) -> list[float]:
    """The numbers of a list of values and ranges.

    >>> numbers_in("30, 40-50:5", "--age")
    [30.0, 40.0, 45.0, 50.0]
    """
    remedy = f"Write one number, a list such as 40,50 or a range such as 40-70:5 (to {MOST_VALUES})"
    error = InputError.of("it is not a number or a rising range", remedy, key=option, value=text)
    numbers: list[float] = []
    for part in text.replace(" ", "").split(","):
        if (match := _RANGE.fullmatch(part)) is None:
            raise error
        first, last, step = map(Fraction, (match[1], match[2] or match[1], match[3] or 1))
        if last < first or step == 0 or len(numbers) + (last - first) / step >= MOST_VALUES:
            raise error
        numbers += [float(first + k * step) for k in range((last - first) // step + 1)]
    return numbers


def years_in(texts: list[str]) -> list[int]:
    """The anniversaries that `--at` names."""
    years = numbers_in(",".join(texts), "--at")
    if any(year % 1 for year in years):
        remedy = "Give whole years since issue"
        raise InputError.of("it is not an anniversary", remedy, key="--at", value=",".join(texts))
    return sorted({int(year) for year in years})


def method_and_step(
    solver: Solver, step: str | None, method: AnnuityMethod
) -> tuple[str, float | None]:
    """The `method` and `step` of the public functions, from the three options that choose them."""
    if solver is Solver.EXACT:
        if step is not None:
            remedy = "Add --solver euler or --solver rk4, or leave out --step"
            raise InputError.of("the exact solver takes no step", remedy)
        return (solver if method is AnnuityMethod.OCCUPANCY else method), None
    if method is not AnnuityMethod.OCCUPANCY:
        problem = "the inception-annuity method does not step through Thiele's equation"
        raise InputError.of(problem, "Give --method or --solver, but not both")
    return solver, step_in(step) if step else None


def step_in(text: str) -> float:
    """A step in years, from a decimal or a fraction."""
    try:
        step = float(Fraction(text)) if "/" in text else float(text)
        a_year = round(1 / step)
    except (ValueError, ArithmeticError):
        remedy = "Give a number of years, such as 0.25 or 1/12"
        raise InputError.of("it is not a step", remedy, key="--step", value=text) from None
    return 1 / a_year if abs(a_year * step - 1) < STEP_ROUNDING else step


def sex_and_share(
    sex: str | None, male_share: float | None, female_share: float | None
) -> tuple[str, float | None]:
    """The sex to price, and the share of men where it is unisex."""
    if female_share is not None:
        if male_share is not None or not 0 <= female_share <= 1:
            remedy = "Give one share, from 0 to 1: --male-share or --female-share"
            raise InputError.of("the mix of the sexes is unclear", remedy)
        male_share = 1 - female_share
    named = "unisex" if sex is None else sex.lower()
    if (named == "unisex") != (male_share is not None):
        remedy = (
            "Give --sex male, --sex female, or --sex unisex with a mix such as --male-share 0.4"
        )
        raise InputError.of("a price is for one sex, or for a stated mix of both", remedy)
    return named, male_share
