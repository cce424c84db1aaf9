"""Intensities from panel histories, in which states are known only at the times of observation."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from pydantic import Field, JsonValue
from scipy.optimize import approx_fprime, minimize
from scipy.sparse.csgraph import shortest_path
from scipy.special import ndtri

from valuation.bases.convergence import NoConvergence
from valuation.bases.likelihood.histories import Intervals, intervals_of
from valuation.bases.likelihood.markov import Likelihood
from valuation.bases.rows import refuse_negative, refuse_rows
from valuation.errors import InputError, suggest
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.coded_warning import coded
from valuation.model.states import DEAD
from valuation.model.value import Value

# In the search's units, which are about one standard error.
NEGLIGIBLE = 1e-2
LEAST_CURVATURE = 1e-4
# A search stays finite on its way through absurd parameters.
LARGEST_EXPONENT = 20


class PanelModel(Value):
    """`transitions` lists the states that each state leads to: by default, the moves seen.

    `dead` names the state of death, where that is neither "dead" nor the one state after which
    nobody is seen. With `exact_death`, its time is the moment of death and not that of a survey.
    With `age_effect`, each intensity is log-linear in age, and constant over each year of age.
    """

    transitions: dict[str, tuple[str, ...]] | None = None
    dead: str | None = None
    exact_death: bool = True
    age_effect: bool = False
    confidence: float = Field(default=0.95, gt=0, lt=1)


@dataclass(frozen=True, eq=False)
class PanelFit:
    """`frame` has `from`, `to`, `rate`, and Wald limits `lower` and `upper` on the log scale.

    With an age effect, the intensity at age x is rate·exp(age_slope·(x − `reference_age`)), and
    the frame adds `age_slope`, `age_slope_lower` and `age_slope_upper`.
    """

    model: PanelModel
    frame: pl.DataFrame
    dead: str | None
    reference_age: float | None
    minus_two_log_likelihood: float
    aic: float
    lives: int
    intervals: int
    warnings: tuple[str, ...]
    method: str = "panel"

    def table(self, ages: Iterable[int]) -> pl.DataFrame:
        """`age`, `from`, `to` and `rate` for each year of age, with death named `dead`."""
        rate = pl.col("rate")
        if self.reference_age is not None:
            years = pl.col("age") + 0.5 - self.reference_age
            rate *= (pl.col("age_slope").fill_null(0) * years).exp()
        return (
            pl.DataFrame({"age": list(ages)}, schema={"age": pl.Int64})
            .join(self.frame, how="cross", maintain_order="left_right")
            .select("age", "from", pl.col("to").replace(self.dead or DEAD, DEAD), rate)
        )

    @property
    def diagnostics(self) -> dict[str, JsonValue]:
        """The size of the data, and how well the model fits."""
        names = ("lives", "intervals", "minus_two_log_likelihood", "aic", "reference_age")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def record(self) -> dict[str, JsonValue]:
        """The model, the estimates and the diagnostics, as a basis stores them."""
        return {
            "settings": self.model.model_dump(mode="json"),
            "estimates": list(self.frame.iter_rows(named=True)),
            "diagnostics": self.diagnostics,
        }


@dataclass(frozen=True, eq=False)
class _Search:
    """The likelihood as a function of parameters (kind, transition), flattened.

    The first kind is the root of the rate: its error does not depend on the rate, and a rate of 0
    is an ordinary optimum. Any second kind is the age slope. `units` brings both near to their
    standard errors. `offsets` is (cell,): the middle of each age, less the reference age.
    """

    likelihood: Likelihood
    states: int
    sources: IntArray
    targets: IntArray
    offsets: FloatArray
    units: FloatArray

    def values(self, point: FloatArray) -> FloatArray:
        return point.reshape(self.units.shape) * self.units

    @cached_property
    def _powers(self) -> FloatArray:
        """What the slopes multiply, as (cell, slope kind)."""
        return self.offsets[:, None][:, : len(self.units) - 1]

    def cost_and_gradient(self, point: FloatArray) -> tuple[float, FloatArray]:
        values = self.values(point)
        roots = values[0]
        growth = np.exp(np.minimum(self._powers @ values[1:], LARGEST_EXPONENT))
        intensities = np.zeros((len(self.offsets), self.states, self.states))
        intensities[:, self.sources, self.targets] = roots**2 * growth
        log, gradient = self.likelihood.log_and_gradient(intensities)
        by_rate = gradient[:, self.sources, self.targets] * growth
        by_value = np.vstack([2 * roots * by_rate.sum(axis=0), self._powers.T @ by_rate * roots**2])
        return -log, -(by_value * self.units).ravel()


def fit_panel(histories: pl.DataFrame, model: PanelModel | None = None) -> PanelFit:
    """Fit a frame of `id`, `state`, `time` in years and, for an age effect, `age`."""
    model = model or PanelModel()
    if model.age_effect and "age" not in histories.columns:
        raise InputError.of("an age effect needs ages", "Add a column age", column="age")
    allowed = model.transitions or {}
    named = {*allowed, *(state for targets in allowed.values() for state in targets)}
    intervals = intervals_of(histories, model.dead, named)
    reference_age = None
    if model.age_effect:
        refuse_negative(intervals.frame, "age")
        reference_age = float(np.round(intervals.frame["age"].to_numpy().mean()))
    search, start = _search(intervals, model, reference_age)
    result = minimize(
        search.cost_and_gradient, start, jac=True, method="BFGS", options={"gtol": 1e-5}
    )
    positive = np.abs(result.x[: len(search.sources)]) > NEGLIGIBLE
    errors = _standard_errors(search, result.x, np.tile(positive, len(search.units)))
    names = np.array(intervals.states)
    frame = pl.DataFrame({"from": names[search.sources], "to": names[search.targets]})
    margins = search.values(errors) * ndtri((1 + model.confidence) / 2)
    frame = frame.hstack(_estimates(search.values(result.x), margins, positive))
    zeros = [
        coded("fit-zero", state=source, name=target)
        for source, target in frame.filter(~positive).select("from", "to").iter_rows()
    ]
    return PanelFit(
        model,
        frame,
        intervals.dead,
        reference_age,
        minus_two_log_likelihood=2 * float(result.fun),
        aic=2 * float(result.fun) + 2 * len(start),
        lives=intervals.lives,
        intervals=intervals.frame.height,
        warnings=(*intervals.warnings, *_doubts_on_dates(intervals, model), *zeros),
    )


def _doubts_on_dates(intervals: Intervals, model: PanelModel) -> list[str]:
    died = intervals.frame["to"].eq_missing(intervals.dead)
    deaths, surveys = intervals.frame["time"].filter(died), intervals.frame["time"].filter(~died)
    if model.exact_death and len(deaths) >= 10 and set(deaths) <= set(surveys):
        return [coded("fit-deaths-at-surveys")]
    return []


def _search(
    intervals: Intervals, model: PanelModel, reference_age: float | None
) -> tuple[_Search, FloatArray]:
    """The function to minimise, and a start at the crude rates."""
    states = intervals.states
    keys = ["from", "to", "years", *(["age"] if model.age_effect else [])]
    rows = intervals.frame.group_by(keys).len().sort(keys)
    positions = pl.col("from", "to").replace_strict(states, range(len(states)))
    start, end = rows.select(positions.cast(pl.Int64)).to_numpy().T
    count, years = rows.select("len", "years").cast(pl.Float64).to_numpy().T
    ages = rows["age"].to_numpy() if model.age_effect else None
    dated = rows["to"].eq_missing(intervals.dead).to_numpy() & model.exact_death
    likelihood = Likelihood.of(start, end, count, dated, years, ages)

    seen = np.zeros((len(states), len(states)))
    np.add.at(seen, (start, end), count)
    sources, targets = np.nonzero(_allowed(intervals, model, seen))
    events = seen[sources, targets] + 0.5
    at_risk = np.bincount(start, count * years, len(states))[sources] + years.mean()
    units, first = [0.5 / np.sqrt(at_risk)], [2 * np.sqrt(events)]
    offsets = np.zeros(1)
    if ages is not None and reference_age is not None:
        offsets = np.arange(likelihood.last_cells.max() + 1) + 0.5 - reference_age
        units.append(1 / (np.sqrt(events) * (ages.std() + 1)))
        first.append(np.zeros(len(events)))
    search = _Search(likelihood, len(states), sources, targets, offsets, np.array(units))
    return search, np.concatenate(first)


def _allowed(intervals: Intervals, model: PanelModel, seen: FloatArray) -> BoolArray:
    """The model's transitions as (from, to), checked against the moves `seen`."""
    states = intervals.states
    if model.transitions is None:
        allowed = (seen > 0) & ~np.eye(len(states), dtype=bool)
        if not allowed.any():
            raise InputError.of("no life changes state", "Give histories with some transitions")
        return allowed
    allowed = np.zeros(seen.shape, dtype=bool)
    for source, targets in model.transitions.items():
        for name in (source, *targets):
            if name not in states:
                raise InputError.of("no life is in this state", suggest(name, states), value=name)
        if source in targets or source == intervals.dead:
            raise InputError.of(
                "a transition cannot lead out of death, or from a state to itself",
                "Remove it",
                value=source,
            )
        allowed[states.index(source), [states.index(target) for target in targets]] = True
    for source_at, target_at in np.argwhere((seen > 0) & np.isinf(shortest_path(allowed))):
        source, target = states[source_at], states[target_at]
        refuse_rows(
            intervals.frame.filter(pl.col("from") == source, pl.col("to") == target),
            "state",
            f"the model's transitions give no way from {source} to {target}",
            "Allow that move, or correct the history",
        )
    return allowed


def _standard_errors(search: _Search, point: FloatArray, free: BoolArray) -> FloatArray:
    """From the observed information of the `free` parameters, once it shows `point` a maximum."""

    def gradient(moved: FloatArray) -> FloatArray:
        whole = point.copy()
        whole[free] = moved
        return search.cost_and_gradient(whole)[1][free]

    jacobian = np.atleast_2d(approx_fprime(point[free], gradient, 1e-4))
    information = (jacobian + jacobian.T) / 2
    peaked = np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > LEAST_CURVATURE
    if not peaked or np.abs(np.linalg.solve(information, gradient(point[free]))).max() > NEGLIGIBLE:
        raise NoConvergence.of(
            "the fit did not converge: the histories do not determine every parameter",
            "Allow fewer transitions, merge rare states, or leave out the age effect",
        )
    errors = np.full(len(point), np.nan)
    errors[free] = np.sqrt(np.diag(np.linalg.inv(information)))
    return errors


def _estimates(values: FloatArray, margins: FloatArray, positive: BoolArray) -> pl.DataFrame:
    rates = values[0] ** 2
    # A rate barely above 0 has limits beyond any use, which must still be finite.
    factors = np.exp(np.minimum(2 * margins[0] / np.abs(values[0]), 100))
    columns = {"rate": rates * positive, "lower": rates / factors, "upper": rates * factors}
    if len(values) > 1:
        slopes = np.where(positive, values[1], np.nan)
        columns |= {
            "age_slope": slopes,
            "age_slope_lower": slopes - margins[1],
            "age_slope_upper": slopes + margins[1],
        }
    return pl.DataFrame(columns).fill_nan(None)
