"""The [interest] section of a basis file."""

import polars as pl

from valuation.errors import InputError
from valuation.intake.basis.settings import InterestSection
from valuation.intake.basis.trail import Trail
from valuation.intake.rates.curves import read_spot_rates
from valuation.intake.text.toml_file import validate
from valuation.model.curve import Curve


def interest_curve(section: InterestSection, trail: Trail) -> Curve:
    """The flat rate or the curve of an [interest] section.

    With `ufr`, a curve that its publisher has extended is cut at its last liquid maturity, and
    extended afresh.
    """
    if section.curve is None:
        return Curve.flat(section.rate or 0.0)
    spots = trail.read("interest", section.curve, section, read_spot_rates)
    if (ufr := section.ufr) is None:
        return _curve(spots)
    from valuation.bases.tables.smith_wilson import LAST_MATURITY, smith_wilson

    published = trail.sources[-1].parameters
    if isinstance(last := published.get("last_liquid"), int):
        spots = spots.filter(pl.col("maturity") <= last)
        convergence = section.convergence or published["convergence"]
        section = section.model_copy(update={"convergence": convergence})
        trail.decisions.append(f"interest: rates after {last} years tend to ufr {ufr:g}")
    if spots["maturity"][-1] >= LAST_MATURITY:
        raise InputError.of(
            f"the curve already runs to {LAST_MATURITY} years, so this would have no effect",
            "Remove it, or leave only the liquid maturities in the file",
            key="interest.ufr",
        )
    trail.keep("interest.raw", spots)
    parameters = section.model_dump(include={"ufr", "alpha", "convergence"}, exclude_none=True)
    trail.cite("interest", "extended from interest.raw", section, "smith-wilson", parameters)
    return smith_wilson(_curve(spots), ufr, section.alpha, section.convergence)


def _curve(spots: pl.DataFrame) -> Curve:
    points = {"maturities": spots["maturity"].to_list(), "spots": spots["spot"].to_list()}
    return validate(Curve, points)
