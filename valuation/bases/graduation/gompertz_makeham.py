"""The formulas GM(r, s) and LGM(r, s), and the search over their orders."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval
from pydantic import JsonValue

from valuation.bases.convergence import NoConvergence
from valuation.bases.graduation.diagnostics import diagnose
from valuation.bases.graduation.formula import fit_formula
from valuation.bases.graduation.observed import Observed
from valuation.bases.graduation.settings import Graduation, GraduationMethod
from valuation.bases.graduation.smoothed import Smoothed
from valuation.model.arrays import FloatArray

SEARCHED_R = (0, 1, 2)
SEARCHED_S = (2, 3, 4)
# A search stays finite on its way through absurd parameters.
LARGEST_EXPONENT = 100


@dataclass(frozen=True)
class _Law:
    """a₀ + a₁y + … + exp(b₀ + b₁y + …), with r and s terms and y = (age − centre)/scale."""

    r: int
    s: int
    logit: bool
    centre: float
    scale: float

    @property
    def name(self) -> str:
        return f"{'LGM' if self.logit else 'GM'}({self.r}, {self.s})"

    def rates(self, parameters: FloatArray, ages: FloatArray) -> FloatArray:
        y = (ages - self.centre) / self.scale
        total = np.zeros(len(ages))
        if self.r:
            total += polyval(y, parameters[: self.r])
        if self.s:
            total += np.exp(np.minimum(polyval(y, parameters[self.r :]), LARGEST_EXPONENT))
        return total / (1 + total) if self.logit else total


def gompertz_makeham(observed: Observed, graduation: Graduation) -> Smoothed:
    """The formula of the given orders; or, of those searched, the one with the best criterion."""
    if graduation.r is not None and graduation.s is not None:
        return _fit(observed, graduation, graduation.r, graduation.s)
    orders = [
        (r, s)
        for r, s in product(
            SEARCHED_R if graduation.r is None else [graduation.r],
            SEARCHED_S if graduation.s is None else [graduation.s],
        )
        if r + s > 0 and not (r > 0 and s == 1)
    ]
    observed.require(min(map(sum, orders)) + 2, "a search over orders")
    scored: list[tuple[float, Smoothed]] = []
    search: list[JsonValue] = []
    for r, s in (order for order in orders if sum(order) + 2 <= len(observed)):
        try:
            curve = _fit(observed, graduation, r, s)
        except NoConvergence:
            search.append({"r": r, "s": s, "outcome": "did not converge"})
            continue
        score = diagnose(observed, curve, graduation.log).information(graduation.criterion)
        rates = curve.at(observed.covered_ages)
        valid = rates.min() >= 0 and rates.max() <= observed.ceiling
        outcome = "fitted" if valid else "gives impossible rates"
        search.append({"r": r, "s": s, "outcome": outcome, graduation.criterion.value: score})
        if valid:
            scored.append((score, curve))
    if not scored:
        raise NoConvergence.of(
            "the fit did not converge to valid rates at any order searched",
            "Choose another method, or a narrower range of ages",
        )
    _, best = min(scored, key=lambda entry: entry[0])
    return replace(best, parameters=best.parameters | {"search": search})


def _fit(observed: Observed, graduation: Graduation, r: int, s: int) -> Smoothed:
    first, last = float(observed.ages[0]), float(observed.ends[-1])
    law = _Law(
        r, s, graduation.method is GraduationMethod.LGM, (first + last) / 2, (last - first) / 2
    )
    observed.require(r + s, law.name)
    if s and np.count_nonzero(observed.rates) < s:
        raise NoConvergence.of(
            f"the fit of {law.name} cannot converge, since fewer than {s} rates are above 0",
            "Give more data, or use the kernel",
        )
    best = fit_formula(
        law.rates, observed, _starts(observed, law), name=law.name, log=graduation.log
    )
    names = [f"a{i}" for i in range(r)] + [f"b{i}" for i in range(s)]
    return Smoothed(
        law.name,
        lambda ages: law.rates(best, ages),
        freedom=r + s,
        parameters={"r": r, "s": s, "centre": law.centre, "scale": law.scale}
        | dict(zip(names, best.tolist(), strict=True)),
        extrapolates=True,
    )


def _starts(observed: Observed, law: _Law) -> Iterator[FloatArray]:
    """For several guesses at the polynomial, a regression on the logarithm of what is left."""
    y = (observed.midpoints - law.centre) / law.scale
    rates = observed.rates
    totals = rates / np.maximum(1 - rates, 1e-3) if law.logit else rates
    if law.s == 0:
        yield polyfit(y, totals, law.r - 1).astype(np.float64)
        yield np.append(totals.mean(), np.zeros(law.r - 1))
        return
    least = totals[totals > 0].min()
    guesses = [0.0, 0.5 * least, 0.95 * least, -totals.mean()] if law.r else [0.0]
    for constant in guesses:
        rest = np.maximum(totals - constant, least / 100)
        polynomial = np.append(constant, np.zeros(law.r))[: law.r]
        # Weighting by the rate mimics least squares on the rates themselves.
        for weights in (np.ones(len(y)), np.sqrt(rest)):
            yield np.append(polynomial, polyfit(y, np.log(rest), law.s - 1, w=weights))
