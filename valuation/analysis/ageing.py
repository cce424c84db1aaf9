"""A basis and its policies, seen from a later date."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Products, by_product, own_term
from valuation.model.basis import AgeRule, Basis, Time
from valuation.model.curve import DAYS_A_YEAR, Curve
from valuation.model.policies import DATES, HISTORY, state_annuity_columns
from valuation.model.states import DEAD


def years_between(start: date, end: date) -> float:
    """The time from one date to another, as the engine counts it."""
    return (end - start).days / DAYS_A_YEAR


def forward_curve(curve: Curve, years: float) -> Curve:
    """The spot rates that `curve` implies for a date `years` ahead."""
    if curve.is_flat:
        return curve
    left = np.array([maturity - years for maturity in curve.maturities if maturity > years] or [1])
    factors = curve.discount(left + years) / curve.discount(np.array(years))
    spots = factors ** (-1 / left) - 1
    return Curve(maturities=tuple(left.tolist()), spots=tuple(spots.tolist()))


def basis_after(basis: Basis, years: float) -> Basis:
    """The same assumptions `years` later: forward rates, inflated expenses, the phases left."""
    per_policy = basis.expenses.per_policy * (1 + basis.expenses.inflation) ** years
    begun = [phase.transitions for phase in basis.phases if phase.start <= years]
    ahead = basis.phases[len(begun) :]
    return replace(
        basis,
        transitions=(basis.transitions, *begun)[-1],
        phases=tuple(replace(phase, start=phase.start - years) for phase in ahead),
        curve=forward_curve(basis.curve, years) if years else basis.curve,
        expenses=basis.expenses.model_copy(update={"per_policy": per_policy}),
    )


def plus_months(days: pl.Expr, months: pl.Expr) -> pl.Expr:
    """The same day of a later month, clipped to that month's end."""
    return days.dt.offset_by(pl.format("{}mo", months))


def whole_months(start: pl.Expr, end: pl.Expr) -> pl.Expr:
    """The calendar months completed from one date to another."""
    day = pl.min_horizontal(start.dt.day(), end.dt.days_in_month())
    return _month(end) - _month(start) - (day > end.dt.day()).cast(pl.Int32)


def limit_date(basis: Basis) -> pl.Expr:
    """The birthday, or in annual time the anniversary, on which a life reaches the limiting age."""
    birth, issue = pl.col("birth_date"), pl.col("issue_date")
    if basis.time is Time.CONTINUOUS:
        return plus_months(birth, pl.lit(12 * basis.limiting_age))
    age = (whole_months(birth, issue) + (6 if basis.age_rule is AgeRule.NEAREST else 0)) // 12
    return plus_months(issue, 12 * (basis.limiting_age - age))


def within_limit(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """The policies, with those who have reached the limiting age by `day` as dead."""
    reached = limit_date(basis) <= day
    return policies.with_columns(state=pl.when(reached).then(pl.lit(DEAD)).otherwise("state"))


def old_enough(basis: Basis, day: date) -> pl.Expr:
    """Whether a life has reached the basis's first age on `day`."""
    return whole_months(pl.col("birth_date"), pl.lit(day)) >= 12 * float(basis.transitions.ages[0])


def indexed(policies: pl.DataFrame, products: Products, start: date, end: date) -> pl.DataFrame:
    """Amounts at their level on `end`, from their level on `start`, which may be the later date."""

    def growth(section: str, own: str | None = None) -> pl.Expr:
        def rate(product: object) -> float:
            return getattr(getattr(product, section), "indexation", 0.0)

        return (
            by_product(products, rate) if own is None else own_term(policies, own, products, rate)
        )

    issue = pl.col("issue_date")
    rises = whole_months(issue, pl.lit(end)) // 12 - whole_months(issue, pl.lit(start)) // 12
    annuities = ["annuity", *state_annuity_columns(policies.columns).values()]
    rates = dict.fromkeys(annuities, growth("annuity", "indexation")) | {
        "premium": growth("premium", "premium_indexation"),
        "lump_sum": growth("lump_sum"),
        "death_benefit": growth("death_benefit"),
    }
    amounts = [pl.col(name) * (1 + rates[name]) ** rises for name in rates if name in policies]
    return policies.lazy().with_columns(amounts).collect()


def reissued(policies: pl.DataFrame, on: pl.Expr) -> pl.DataFrame:
    """The same contracts, issued `on` another date to lives of the same age, for the same terms."""
    issue, birth = pl.col("issue_date"), pl.col("birth_date")
    age = whole_months(birth, issue)
    born = plus_months(on, -age) - (issue - plus_months(birth, age))

    def moved(name: str) -> pl.Expr:
        months = whole_months(issue, pl.col(name))
        return (plus_months(on, months) + (pl.col(name) - plus_months(issue, months))).alias(name)

    fresh = policies.drop(*HISTORY, strict=False)
    ends = [moved(name) for name in DATES if name in fresh]
    return fresh.with_columns(*ends, birth_date=born, issue_date=on)


def _month(days: pl.Expr) -> pl.Expr:
    return 12 * days.dt.year() + days.dt.month() - 1
