"""One policy's whole calculation, from the same engine that values it."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from valuation.analysis.accuracy import AccuracyError, promised_accuracy
from valuation.analysis.explain.first_year import FirstYear, first_year_of
from valuation.analysis.explain.outlook import Outlook
from valuation.analysis.explain.premium_split import EXITS, MADE_PAID_UP, Split, split_premiums
from valuation.engine.projection import last_date
from valuation.engine.reserves import BY_KIND, PRESENT_VALUES, value_policies
from valuation.errors import InputError
from valuation.model.added_columns import name_beside
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.curve import DAYS_A_YEAR, Curve
from valuation.model.periods import Period
from valuation.model.product import Product
from valuation.model.projection import Workings
from valuation.model.provision import SIDES

OUTGO = ("annuities", "lump_sums", "death_benefits", "other_benefits", "expenses")
VALUES = (*PRESENT_VALUES, "reserve", "reserve_floored", *BY_KIND)

Facts = dict[str, Any]
_DEFAULTS = "with its defaults"


@dataclass(frozen=True, eq=False)
class Explanation:
    """Amounts are expected values for the one policy, in the money of their own date.

    `inputs` holds facts by section, and `values` the present values and reserves. Each frame starts
    at the valuation date, which has no flows; a flow is for the period that ends on the `date`.

    - `periods`: the cash flows, their `present_value`, the expected `reserve`, and the savings and
      risk premiums. `timing` is the interest from each payment to the period's end.
    - `states`: the `probability` of each state, the `reserve` of a life in it, and its part of the
      savings and risk premiums. Policies that have left are `(lapsed)` or `(ended)`. Here and in
      `periods`, `paid_up` is the part of the chance in which the policy is paid-up.
    - `transitions`: the `probability` of each move in the period, its `benefit`, its `sum_at_risk`
      and its `risk_premium`. A lapse that keeps some cover is a move to `(paid-up)`.

    The periods follow every due date, by the exact method, whereas a valuation takes the tabulated
    method where it can. `short_cuts` is what that adds to the sum of the present values to give the
    reserve, and is never more than `accuracy`. For a run by another engine, `method` is its stored
    reserve less this engine's.
    """

    inputs: dict[str, Facts]
    values: dict[str, float]
    periods: pl.DataFrame
    states: pl.DataFrame
    transitions: pl.DataFrame
    short_cuts: float
    warnings: tuple[str, ...] = ()
    accuracy: float = 0.0
    method: float = 0.0
    #: Where the run has a provision: the `gross`, `ceded` and `net` of each `item` that is booked.
    booked: pl.DataFrame | None = None
    #: The rates and terms from which a workbook projects a cover that is in force.
    first_year: FirstYear | None = field(default=None, repr=False)

    @property
    def cash_flows(self) -> list[str]:
        """The columns of `periods` for the kinds of payment that the policy has."""
        return [name for name in ("premiums", *OUTGO) if (self.periods[name] != 0).any()]

    @property
    def booked_amounts(self) -> dict[str, float]:
        """The sums of `booked`: `gross`, `ceded` and `net`. There are none without a provision."""
        return {} if self.booked is None else self.booked.select(SIDES).sum().row(0, named=True)

    def by_state(self, column: str) -> pl.DataFrame:
        """`date`, then one column of `states` for each state that has it."""
        given = self.states.drop_nulls(column).with_columns(name=f"{column}_" + pl.col("state"))
        return given.pivot("name", index="date", values=column)

    def probabilities(self) -> pl.DataFrame:
        """`date`, the probability of each state, and any chance that the policy is paid-up."""
        paid_up = self.periods["paid_up"].alias("of_which_paid_up")
        return self.by_state("probability").hstack([paid_up] if (paid_up > 0).any() else [])

    def sums_at_risk(self) -> pl.DataFrame:
        """`date`, then each move's sum at risk, or null in a period when it cannot happen."""
        named = self.transitions.with_columns(name=pl.format("at_risk_{}_{}", "from", "to"))
        wide = named.pivot("name", index="date", values="sum_at_risk")
        return self.periods.select("date").join(wide, on="date", how="left", maintain_order="left")

    def side_by_side(self) -> pl.DataFrame:
        """A row for each date, with the periods, the states and the sums at risk."""
        parts = (self.by_state("probability"), self.by_state("reserve"), self.sums_at_risk())
        return self.periods.hstack([column for part in parts for column in part.drop("date")])


def explain_policy(
    policy: pl.DataFrame,
    products: Mapping[str, Product],
    basis: Basis,
    date: datetime.date,
    period: Period | None = Period.YEAR,
) -> Explanation:
    """Explain a frame of one policy, in periods that end on its own due dates.

    With no `period`, they are the shortest that the basis has: months, or years in annual time.
    An `AccuracyError` says that the cash flows and the valuation are further apart than promised.
    """
    if len(policy) != 1:
        raise InputError.of(f"the frame has {len(policy)} policies", "Explain one at a time")
    annual = basis.time is Time.ANNUAL
    period = period or (Period.YEAR if annual else Period.MONTH)
    if annual and period is not Period.YEAR:
        remedy = "Explain it by year"
        raise InputError.of(f"basis '{basis.name}' is annual, and has no {period}s", remedy)
    valued = value_policies(policy, products, basis, date)
    values = valued.row(0, named=True)
    terms = {name: value for name, value in policy.row(0, named=True).items() if value is not None}
    product = products[terms["product"]]
    policy = policy.with_columns(pl.col("^(birth|issue|end|cover_end)_date$").cast(pl.Date))

    grid = _grid(policy, basis, date)
    outlook = Outlook(policy, product, basis, grid)
    projection = outlook.projection
    accuracy = float(promised_accuracy(policy, valued, products, basis)[0])
    total = float(projection.pv_net_outgo.sum())
    if not abs(values["reserve"] - total) <= accuracy:
        raise AccuracyError(
            f"policy {terms['policy_id']} is valued at {values['reserve']:,.2f}, but its cash "
            f"flows add up to {total:,.2f}, and the promised accuracy is {accuracy:,.2f}. This is "
            "a fault in ltc-valuation: rely on neither figure, and report it with the policy's row."
        )
    grid = grid.head(int((projection.policies[0, :, :-1].sum(axis=1) > 0).sum()) + 1)
    shown = (grid["months"] % period.months == 0).fill_null(False).scatter([0, len(grid) - 1], True)
    rows = np.flatnonzero(shown.to_numpy())
    curve = outlook.curve

    split = split_premiums(outlook, last=len(grid) - 1)
    dates = grid[rows].select("date", "age", "years")
    return Explanation(
        inputs={
            "policy": terms | _standing(terms, values),
            "product": _flattened(product.model_dump(mode="json", exclude_defaults=True)),
            "basis": _basis_facts(basis, curve, product),
        },
        values={name: values[name] for name in VALUES},
        periods=_periods(dates, rows, projection, split, curve),
        states=_states(dates, rows, projection, outlook.reserves, split),
        transitions=_transitions(dates, rows, split),
        short_cuts=values["reserve"] - total,
        accuracy=accuracy,
        first_year=first_year_of(outlook),
    )


def _grid(policy: pl.DataFrame, basis: Basis, date: datetime.date) -> pl.DataFrame:
    """`date`, `age`, `years` from now, and `months` from issue, which is null off a due date.

    In annual time the dates are the anniversaries. Otherwise they are the monthly dates, each
    after a day that `is_middle` of its month.
    """
    issue, last = policy["issue_date"][0], last_date(policy, basis, date)
    stride = 12 if basis.time is Time.ANNUAL else 1
    months = pl.DataFrame(
        {"months": np.arange(0, 12 * (max(last, issue).year - issue.year + 2), stride)}
    )
    dues = months.with_columns(date=pl.lit(issue).dt.offset_by(pl.format("{}mo", "months")))
    today = pl.DataFrame({"date": [date]})
    years = (pl.col("date") - date).dt.total_days() / DAYS_A_YEAR
    if basis.time is Time.ANNUAL:
        grid = pl.concat([today, dues.filter(pl.col("date") > date)], how="diagonal")
        year_began = dues.filter(pl.col("date") <= date)["date"][-1]
        gone = (date - year_began) / (grid["date"][1] - year_began)
        years = (pl.int_range(pl.len()) - gone).clip(lower_bound=0)
        grid = grid.with_columns(is_middle=False)
    else:
        ahead = dues.filter(pl.col("date").is_between(date, last, closed="none"))
        ends = pl.concat([today, ahead, pl.DataFrame({"date": [last]})], how="diagonal")
        days = pl.col("date").to_physical()
        middles = ends.select(((days + days.shift()) // 2).cast(pl.Date)).drop_nulls()
        marked = [ends.with_columns(is_middle=False), middles.with_columns(is_middle=True)]
        grid = pl.concat(marked, how="diagonal").unique("date", keep="first").sort("date")
    age = (pl.col("date") - policy["birth_date"][0]).dt.total_days() / DAYS_A_YEAR
    return grid.with_columns(age=age, years=years)


def _totals(flows: FloatArray, rows: IntArray) -> FloatArray:
    """Flows by date of the grid, summed over the periods that end at `rows`."""
    return np.add.reduceat(flows[: rows[-1] + 1], np.append(0, rows[:-1] + 1), axis=0)


def _periods(
    dates: pl.DataFrame, rows: IntArray, projection: Workings, split: Split, curve: Curve
) -> pl.DataFrame:
    def total(name: str) -> FloatArray:
        return _totals(getattr(projection, name)[0].sum(axis=1), rows)

    net_outgo = sum(map(total, OUTGO), -total("premiums"))
    discount = curve.discount(dates["years"].to_numpy())
    return dates.with_columns(
        in_force=projection.policies[0, rows, :-1].sum(axis=1),
        **{name: total(name) for name in ("premiums", *OUTGO)},
        net_outgo=net_outgo,
        timing=total("pv_net_outgo") / discount - net_outgo,
        discount_factor=discount,
        present_value=total("pv_net_outgo"),
        reserve=projection.reserve[0, rows].sum(axis=1),
        savings_premium=_totals(split.savings.sum(axis=1), rows),
        risk_premium=_totals(split.risk.sum(axis=(1, 2)), rows),
        paid_up=projection.paid_up[0, rows].sum(axis=1),
    )


def _states(
    dates: pl.DataFrame, rows: IntArray, projection: Workings, reserves: FloatArray, split: Split
) -> pl.DataFrame:
    def living(values: FloatArray) -> pl.Series:
        padded = np.pad(values, ((0, 0), (0, 1 + len(EXITS))), constant_values=np.nan)
        return pl.Series(padded.ravel(), nan_to_null=True)

    gone = [exits[0].sum(axis=1).cumsum() for exits in (projection.lapses, projection.expiries)]
    names = pl.DataFrame({"state": [name for name in split.targets if name != MADE_PAID_UP]})
    states = dates.select("date").join(names, how="cross", maintain_order="left_right")
    states = states.with_columns(
        probability=np.column_stack([projection.policies[0], *gone])[rows].ravel(),
        reserve=living(reserves[rows, :-1]),
        savings_premium=living(_totals(split.savings, rows)),
        risk_premium=living(_totals(split.risk.sum(axis=2), rows)),
        paid_up=living(projection.paid_up[0, rows, :-1]),
    )
    happens = pl.col("probability").max().over("state") > 0
    return states.filter(happens | ~pl.col("state").is_in(EXITS))


def _transitions(dates: pl.DataFrame, rows: IntArray, split: Split) -> pl.DataFrame:
    moves, benefits, risk = (
        _totals(flow, rows) for flow in (split.moves, split.benefits, split.risk)
    )
    possible = np.nonzero(moves > 0)
    period, origin, target = possible
    names = pl.Series(split.targets)
    return pl.DataFrame(
        {
            "date": dates["date"].gather(period),
            "from": names.gather(origin),
            "to": names.gather(target),
            "probability": moves[possible],
            "benefit": benefits[possible] / moves[possible],
            "sum_at_risk": risk[possible] / moves[possible],
            "risk_premium": risk[possible],
        }
    )


def _standing(terms: Facts, values: Facts) -> Facts:
    return {"in_force": values["in_force"], name_beside(terms, "in_claim"): values["in_claim"]}


def _basis_facts(basis: Basis, curve: Curve, product: Product) -> Facts:
    """Of the expenses, only those that apply to the product."""
    expenses = basis.expenses.model_dump(exclude_defaults=True)
    if own := expenses.pop("products", {}).get(product.name):
        expenses = {key: value for key, value in expenses.items() if key not in own}
        expenses["products"] = {product.name: own}
    parents = basis.provenance.parents
    loadings = _flattened({"loadings": basis.provenance.settings.get("loadings") or {}})
    spots = ", ".join(
        f"{at:g}: {spot:.6g}" for at, spot in zip(curve.maturities, curve.spots, strict=True)
    )
    return {
        "name": basis.name,
        "time": basis.time.value,
        "states": ", ".join(basis.states.names),
        "limiting_age": basis.limiting_age,
        **({"interest": curve.spots[0]} if curve.is_flat else {"spot_rates": spots}),
        **{key: value for key, value in loadings.items() if value != _DEFAULTS},
        **_flattened(basis.lapse.model_dump(mode="json", exclude_defaults=True), "lapse."),
        **_flattened(basis.causes, "causes."),
        **_flattened(expenses, "expenses."),
        **{f"source.{source.role}": source.citation for source in basis.provenance.sources},
        **({"extends": ", ".join(map(str, parents))} if parents else {}),
        **{
            f"adjustment.{number}": f"{one.name}: times {one.factor:g}; {one.conditions()}"
            for number, one in enumerate(basis.provenance.adjustments, 1)
        },
    }


def _flattened(section: Mapping[str, Any], prefix: str = "") -> Facts:
    """Under the dotted keys of a TOML file."""
    facts: Facts = {}
    for key, value in section.items():
        if isinstance(value, Mapping):
            facts |= _flattened(value, f"{prefix}{key}.") or {prefix + key: _DEFAULTS}
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            facts |= _flattened({str(n): one for n, one in enumerate(value, 1)}, f"{prefix}{key}.")
        else:
            facts[prefix + key] = ", ".join(map(str, value)) if isinstance(value, list) else value
    return facts
