"""Whether figures by age can be human mortality, whatever file they came from.

The figures are in the column `qx`, for each of any `sex` and `year`.
"""

from math import log

import polars as pl

from valuation.bases.derivation import age_runs
from valuation.intake.sources.grid import LINE
from valuation.intake.spec.mapping import Unit
from valuation.intake.spec.units import POWERS_OF_TEN
from valuation.intake.tables import Table
from valuation.model.coded_warning import coded

#: Mortality rises from about this age in every population.
ADULT = 30
#: No table of today makes death certain before this age.
OLD = 90
# A round Makeham law for a European population. It only tells orders of magnitude apart.
_USUAL_FORCE = 0.0003 + 0.011 * ((pl.col("age").clip(upper_bound=105) - 65) / 10).exp()
# Select annuitants die at a fifth of that force, and the severely disabled at ten times it.
_LIGHTEST, _HEAVIEST = 1 / 12, 20
_SPIKE = 20
_FIGURE, _AGE = pl.col("qx"), pl.col("age")


def series_of(frame: pl.DataFrame) -> list[pl.Expr]:
    """What tells one run of ages from another."""
    return [pl.col(name) for name in ("sex", "year") if name in frame.columns] or [pl.lit(0)]


def falls(frame: pl.DataFrame) -> bool:
    """Whether the figures go down from age to age, as survivors do, but for the odd misprint."""
    steps = frame.filter(_FIGURE > 0).select(_FIGURE.diff().over(series_of(frame))).to_series()
    return bool((steps < 0).sum() > 9 * (steps > 0).sum())


def ends_lower(frame: pl.DataFrame) -> bool:
    """Whether the oldest third of the adult ages have lower figures than the youngest."""
    third = pl.len() // 3
    lower = _FIGURE.tail(third).mean() < _FIGURE.head(third).mean() * (1 - 1e-9)
    series = frame.filter(_AGE >= ADULT).group_by(series_of(frame)).agg(lower=lower)
    return bool(series["lower"].sum() > series.height / 2)


def likely_unit(frame: pl.DataFrame) -> Unit | None:
    """The unit in which the figures at the oldest ages are nearest to usual mortality."""
    oldest = _AGE.filter(_AGE < 100).max() - 5
    ratio = frame.filter(_AGE.is_between(oldest, 99), _AGE >= ADULT, _FIGURE > 0).select(
        (_FIGURE / (1 - (-_USUAL_FORCE).exp())).median()
    )
    if ratio.item() is None:
        return None
    units = (Unit.PER_ONE, Unit.PERCENT, Unit.PER_MILLE, Unit.PER_100000)
    levels = {unit: ratio.item() * 10.0 ** POWERS_OF_TEN.get(unit, 0) for unit in units}
    unit = min(levels, key=lambda unit: abs(log(levels[unit])))
    return unit if _LIGHTEST < levels[unit] < _HEAVIEST else None


def checked_as_mortality(table: Table) -> Table:
    """The table of probabilities, refused if no lives could follow it, or with its warnings."""
    frame, series = table.frame, series_of(table.frame)
    certain = (_FIGURE >= 1) & (_AGE < OLD)
    table.refuse(
        certain & (_FIGURE.shift(-1).over(series) < 1),
        "qx",
        "death is certain at this age, yet the table goes on",
        "Correct it",
    )
    warnings = []
    if (age := frame.select(_AGE.filter(certain).min()).item()) is not None:
        warnings.append(coded("certain-death", age=age))
    if ends_lower(frame):
        warnings.append(coded("mortality-falls"))
    if (level := _level(frame)) is not None and not _LIGHTEST < level < _HEAVIEST:
        warnings.append(coded("mortality-level", times=float(f"{level:.1g}")))
    before, after = (_FIGURE.shift(step).over(series) for step in (1, -1))
    low = (before > _FIGURE * _SPIKE) & (after > _FIGURE * _SPIKE)
    high = (pl.max_horizontal(before, after) * _SPIKE < _FIGURE) & (_FIGURE < 1) & (before > 0)
    spikes = frame.filter(low | high, _AGE.is_between(ADULT, 100))
    if not spikes.is_empty():
        warnings.append(
            coded(
                "mortality-spike",
                times=_SPIKE,
                ages=age_runs(spikes["age"].unique().to_list()),
                line=spikes[LINE][0],
            )
        )
    return table.warned(*warnings)


def _level(frame: pl.DataFrame) -> float | None:
    """The usual ratio of the table's force to a population's, from age 60 if it gets there."""
    ratio = -(-_FIGURE).log1p() / _USUAL_FORCE
    among = (_AGE.is_between(first, 100) & (_FIGURE < 1) for first in (60, 20))
    level: float | None = frame.select(pl.coalesce(ratio.filter(a).median() for a in among)).item()
    return level
