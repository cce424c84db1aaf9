"""A basis and its policies, seen from a later date."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Products, by_product, column, with_expenses
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.schedules import Schedule
from valuation.engine.inputs.batches import Batch, batches
from valuation.engine.inputs.portfolio import Portfolio
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import EXPENSE_AMOUNTS, AgeRule, Basis, Expenses, Time
from valuation.model.curve import DAYS_A_YEAR, Curve
from valuation.model.policies import DATES, HISTORY, state_annuity_columns
from valuation.model.product import SECTIONS, Premium
from valuation.model.scale import share_at
from valuation.model.states import DEAD

INDEXED = ("premium", "annuity", "lump_sum", "death_benefit", "surrender_value")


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

    def inflated(expenses: Expenses) -> dict[str, float]:
        growth = (1 + expenses.inflation) ** years
        return {name: getattr(expenses, name) * growth for name in EXPENSE_AMOUNTS}

    begun = [phase.transitions for phase in basis.phases if phase.start <= years]
    ahead = basis.phases[len(begun) :]
    return replace(
        basis,
        transitions=(basis.transitions, *begun)[-1],
        phases=tuple(replace(phase, start=phase.start - years) for phase in ahead),
        curve=forward_curve(basis.curve, years) if years else basis.curve,
        expenses=with_expenses(basis.expenses, inflated),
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


def indexed(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    start: date,
    end: date,
    outcomes: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """The rows as they stand on `end`, from how they stand on `start`, which may be the later date.

    Only amounts and `premiums_paid` change. Each life keeps its state and its claim, unless
    `outcomes` has the `state` and `claim_date` of each row on `end`: a claim changes how amounts
    rise, and a recovery takes that back. A `paid_up_date` may lie between the two dates. A policy
    not yet issued on one date, or past the limiting age on the other, stays as it is.
    """
    earlier, later = sorted((start, end))
    issued, running = pl.col("issue_date") <= earlier, limit_date(basis) >= later
    rows = policies.select(pl.arg_where(issued & running)).to_series().to_numpy()
    ends = policies, policies if outcomes is None else outcomes
    claims = [_claims(one, basis)[rows] for one in (ends if start <= end else reversed(ends))]
    rises = _rises(policies[rows], products, basis, earlier, later, claims)

    def factor(name: str) -> pl.Series:
        factors = np.ones(policies.height)
        factors[rows] = rises[name] if start <= end else 1 / rises[name]
        return pl.Series(factors)

    amounts = {name: name for name in rises if name in policies}
    amounts |= dict.fromkeys(state_annuity_columns(policies.columns).values(), "annuity")
    moved = policies.with_columns(pl.col(name) * factor(as_) for name, as_ in amounts.items())
    if any(one.surrender.value and one.surrender.indexation for one in products.values()):
        usual = by_product(products, lambda one: one.surrender.value) * factor("surrender_value")
        risen = pl.when(factor("surrender_value") != 1).then(usual)
        moved = moved.with_columns(
            surrender_value=column(moved, "surrender_value").fill_null(risen)
        )
    if "premiums_paid" in policies:
        more = np.zeros(policies.height)
        more[rows] = _premiums_since_issue(moved[rows], products, basis, end)
        more[rows] -= _premiums_since_issue(policies[rows], products, basis, start)
        moved = moved.with_columns((pl.col("premiums_paid") + more).clip(0))
    return moved


def levels_of(contract: Contract) -> dict[str, Schedule]:
    """What 1 of each of the `INDEXED` amounts today is in each policy year, out of claim."""
    profiles, product = contract.profiles, contract.batch.product
    return {name: levels.usual for name, levels in contract.graph.benefits.items()} | {
        "premium": profiles.premiums(product.premium or Premium()),
        "surrender_value": profiles.growing(product.surrender.indexation),
    }


def made_paid_up(
    policies: pl.DataFrame, products: Products, basis: Basis, on: pl.Expr
) -> pl.DataFrame:
    """The rows once made paid-up `on` a date: no premium, and the share kept of each amount.

    The amounts keep the level of the date that the rows stand on; `indexed` takes them to another.
    A row stays as it is if `on` is blank, it is paid-up already, or its product has no such cover.
    In annual time a lapse counts on the anniversary that ends its policy year.
    """
    terms = {name: one.paid_up for name, one in products.items() if one.paid_up is not None}
    if not terms:
        return policies
    before = column(policies, "paid_up_date")
    lapses = on.is_not_null() & before.is_null() & pl.col("product").is_in(list(terms))
    years = whole_months(pl.col("issue_date"), on) // 12
    if basis.time is Time.ANNUAL:
        years = whole_months(pl.col("issue_date"), on - pl.duration(days=1)) // 12 + 1
    completed = policies.select(years.fill_null(0)).to_series().to_numpy()
    shares = {name: pl.Series(share_at(one.scale, completed)) for name, one in terms.items()}

    def kept(name: str, benefit: str) -> pl.Expr:
        keeping = (product for product, one in terms.items() if benefit in one.keeps)
        share = pl.coalesce(*(pl.when(product=one).then(shares[one]) for one in keeping), 0.0)
        return pl.col(name) * pl.when(lapses).then(share).otherwise(1.0)

    amounts = {name: name for name in SECTIONS if name in policies}
    amounts |= dict.fromkeys(state_annuity_columns(policies.columns).values(), "annuity")
    return policies.with_columns(
        *(kept(name, benefit) for name, benefit in amounts.items()),
        paid_up_date=pl.when(lapses).then(on).otherwise(before),
    )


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


def single_premiums(policies: pl.DataFrame) -> pl.Series:
    """`premiums_paid` where that was all paid at issue, as for a new policy it would be again."""
    single = (
        column(policies, "premium").fill_null(0).eq(0) & column(policies, "paid_up_date").is_null()
    )
    paid = pl.when(single).then(column(policies, "premiums_paid"))
    return policies.with_columns(premiums_paid=paid)["premiums_paid"]


def _contracts(
    policies: pl.DataFrame, products: Products, basis: Basis, day: date
) -> Iterator[Contract]:
    """The schedules of every row, which run on past the end of its term."""
    portfolio = Portfolio.in_force(policies.drop("end_date", strict=False), products, basis, day)
    return (Contract(Batch(portfolio, rows)) for rows in batches(portfolio, len(portfolio)))


def _claims(policies: pl.DataFrame, basis: Basis) -> pl.DataFrame:
    """Each life's state as a number, dead if the basis lacks it, and the date of its claim."""
    state = pl.col("state").cast(pl.Enum(basis.states.names), strict=False).fill_null(DEAD)
    return policies.select(state.to_physical(), claim_date=column(policies, "claim_date"))


def _rises(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    earlier: date,
    later: date,
    claims: Sequence[pl.DataFrame],
) -> dict[str, FloatArray]:
    """What 1 of each amount on the earlier date is on the later, with the `claims` of each."""
    rises: dict[str, FloatArray] = {name: np.ones(policies.height) for name in INDEXED}
    states = [one["state"].to_numpy() for one in claims]
    began = [(one["claim_date"] - later).dt.total_days().to_numpy() for one in claims]
    ago = float((earlier - later).days)
    for contract in _contracts(policies, products, basis, later):
        batch, profiles, product = contract.batch, contract.profiles, contract.batch.product
        rows, now = batch.rows, batch.policy_year
        then = batch.months_run(np.full(len(batch), ago)) // 12
        for name, level in levels_of(contract).items():
            # An age is off the tariff only where no premium is due, or the engine refuses it.
            rises[name][rows] = 1 / np.nan_to_num(profiles.at(level, then), nan=1.0)

        was_in, is_in = (np.append(batch.claim_states, False)[one[rows]] for one in states)
        first, second = (np.nan_to_num(one[rows], nan=ago) for one in began)
        first = np.where(is_in & (second <= ago), second, first)  # It is one and the same claim.
        usual_then = np.where(was_in, _years_run(batch, np.minimum(first - 1, ago)), then)
        usual_now = np.where(is_in, _years_run(batch, second - 1), now)
        frozen = now
        if product.paid_up is not None and not product.paid_up.indexed:
            frozen = _years_run(batch, batch.column("paid_up_date", 0.0))
        for name, levels in contract.graph.benefits.items():
            before, after = (
                profiles.at(levels.usual, np.minimum(usual, frozen))
                * profiles.at(levels.in_claim, year)
                / profiles.at(levels.in_claim, usual)
                for usual, year in ((usual_then, then), (usual_now, now))
            )
            rises[name][rows] = after / before
    return rises


def _years_run(batch: Batch, days: FloatArray) -> IntArray:
    """The anniversaries up to a day, or up to today if that comes first."""
    return np.maximum(batch.months_run(np.minimum(days, 0)) // 12, 0)


def _premiums_since_issue(
    policies: pl.DataFrame, products: Products, basis: Basis, day: date
) -> FloatArray:
    due = np.zeros(policies.height)
    for contract in _contracts(policies.drop("premiums_paid"), products, basis, day):
        due[contract.batch.rows] = contract.premiums_paid
    return due


def _month(days: pl.Expr) -> pl.Expr:
    return 12 * days.dt.year() + days.dt.month() - 1
