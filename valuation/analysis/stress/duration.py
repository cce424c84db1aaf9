"""A reserve's sensitivity to interest, from one projection of its cash flows.

No cash flow depends on interest. So each quarter's net outgo is replaced by two payments, at its
start and at its end, that have its total and its present value at one rate. Those payments then
stand for it on any curve, and their derivatives are known in closed form.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain, pairwise

import numpy as np
import polars as pl

from valuation.analysis.books import Books, Products, own_term
from valuation.analysis.parts import each_book
from valuation.analysis.runoff.cash_flows import cash_flows
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR, YEARS, Curve
from valuation.model.periods import Period
from valuation.model.run_interest import RunInterest

KEY_RATES = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 40.0, 50.0)
BASIS_POINT = 1e-4
#: Any rate but 0 would tell when in a quarter its payments fall. This one is among the usual rates.
_PROBE = Curve.flat(0.03)
#: Each technical rate is a group of the projection, whose memory grows with their number.
_MOST_GROUPS = 200
_HALF_A_CENT = 0.005


@dataclass(frozen=True, eq=False)
class Durations:
    """`products` has `product`, `reserve`, `dv01`, `duration` and `convexity`; `total` their whole.

    `key_rates` has `product`, `maturity`, `dv01` and `duration`, which sum to the product's.
    `total_key_rates` has the same for all products together.
    """

    products: pl.DataFrame
    total: dict[str, float | None]
    key_rates: pl.DataFrame
    total_key_rates: pl.DataFrame


def derivatives(
    books: Books, products: Products, today: date, key_rates: Sequence[float] = KEY_RATES
) -> pl.DataFrame:
    """By `product`: the `reserve`, its fall per unit rise in each of the `key_rates`, in `slopes`,
    and its second derivative in a parallel shift, `bend`.
    """
    if not key_rates or not all(a < b <= YEARS[-1] for a, b in pairwise([0, *key_rates])):
        remedy = f"Give rising maturities in years, above 0 and up to {YEARS[-1]:g}: 1,5,10,30"
        given = ",".join(f"{maturity:g}" for maturity in key_rates)
        raise InputError.of("these are not key rates", remedy, key="key_rates", value=given)

    def work(basis: Basis, book: pl.DataFrame) -> list[tuple[str, FloatArray]]:
        return [
            (product, _derivatives(years, payments, curve, key_rates))
            for product, curve, years, payments in _payments(book, products, basis, today)
        ]

    sums: dict[str, FloatArray] = {}
    for product, figures in chain.from_iterable(each_book(work, books)):
        sums[product] = sums.get(product, 0) + figures
    rows = [(name, *sums[name][:2], sums[name][2:].tolist()) for name in sorted(sums)]
    schema = {"product": pl.String, "reserve": pl.Float64, "bend": pl.Float64}
    return pl.DataFrame(rows, schema | {"slopes": pl.List(pl.Float64)}, orient="row")


def durations(found: pl.DataFrame, key_rates: Sequence[float]) -> Durations:
    """The usual measures, from the `derivatives`. A reserve of nil has no duration."""
    reserve = pl.when(pl.col("reserve").abs() >= _HALF_A_CENT).then("reserve")
    first = {"dv01": pl.col("slope") * BASIS_POINT, "duration": pl.col("slope") / reserve}
    measures = first | {"convexity": pl.col("bend") / reserve}
    parallel = found.with_columns(slope=pl.col("slopes").list.sum())
    total = parallel.select(pl.sum("reserve", "slope", "bend")).select("reserve", **measures)
    each = found.with_columns(slope="slopes", maturity=pl.lit(list(map(float, key_rates))))
    each = each.explode("slope", "maturity")
    together = each.group_by("maturity", maintain_order=True).agg(pl.sum("reserve", "slope"))
    return Durations(
        parallel.select("product", "reserve", **measures),
        total.row(0, named=True),
        each.select("product", "maturity", **first),
        together.select("maturity", **first),
    )


def _payments(
    book: pl.DataFrame, products: Products, basis: Basis, today: date
) -> Iterator[tuple[str, Curve, FloatArray, FloatArray]]:
    """For each product and curve that discounts it: times in years, and the net outgo at each."""
    rate = own_term(book, "technical_rate", products, lambda one: one.technical_rate)
    labels = book.select("product", rate.alias("rate"))
    groups = labels.unique(maintain_order=True)
    numbered = labels.join(
        groups.with_row_index(), on=labels.columns, nulls_equal=True, maintain_order="left"
    )
    numbers: IntArray = numbered["index"].to_numpy().astype(np.int64)
    probe = RunInterest(curve=_PROBE)
    plain = {name: probe.product(product) for name, product in products.items()}
    on = replace(basis, curve=_PROBE)
    for first in range(0, groups.height, _MOST_GROUPS):
        chosen = (first <= numbers) & (numbers < first + _MOST_GROUPS)
        policies = probe.policies(book.filter(chosen))
        flows = cash_flows(policies, plain, on, today, Period.QUARTER, numbers[chosen] - first)
        years = np.array([0, *((end - today).days for end in flows.ends)]) / DAYS_A_YEAR
        outgo, discount = flows.benefits + flows.expenses - flows.premiums, _PROBE.discount(years)
        late = (flows.pv_net_outgo - outgo * discount[:-1]) / np.diff(discount)
        # What is put at the valuation date is discounted by no rate, but is part of the reserve.
        payments = np.pad(outgo - late, [(0, 0), (0, 1)]) + np.pad(late, [(0, 0), (1, 0)])
        for (product, own), row in zip(groups[first:].iter_rows(), payments, strict=False):
            yield product, basis.curve if own is None else Curve.flat(own), years, row


def _derivatives(
    years: FloatArray, payments: FloatArray, curve: Curve, key_rates: Sequence[float]
) -> FloatArray:
    """The value, its second derivative, and minus its first in each key rate."""
    values = payments * curve.discount(years)
    growth = 1 + np.append(0, curve.spots_at(years[1:]))
    slopes = values * years / growth
    shares = [np.interp(years, key_rates, one) for one in np.eye(len(key_rates))]
    return np.array([values.sum(), slopes @ ((years + 1) / growth), *(np.array(shares) @ slopes)])
