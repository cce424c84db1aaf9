"""Takes the closing policies from the opening products and bases to the closing ones."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from valuation.analysis.ageing import basis_after, old_enough, within_limit, years_between
from valuation.analysis.books import Products, column
from valuation.analysis.change.assumptions import by_product, same_assumptions, split
from valuation.analysis.change.ledger import Ledger, Step
from valuation.analysis.change.outcomes import matched
from valuation.analysis.change.pairs import RESERVE, Holding, Pair
from valuation.analysis.change.reasons import steps_of_rows
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded

_PEERS = ["product", "basis"]


def bases_of_peers(pairs: Iterable[Pair]) -> pl.DataFrame:
    """By closing `product` and `basis`, the opening basis that most of its policies had."""
    counts = pl.concat(
        _with_earlier_basis(pair.closing, matched(pair)).group_by(*_PEERS, "earlier_basis").len()
        for pair in pairs
    )
    counts = counts.drop_nulls().group_by(*_PEERS, "earlier_basis").sum()
    commonest = counts.sort("len", "earlier_basis", descending=[True, False])
    return commonest.group_by(_PEERS).agg(of_peers=pl.first("earlier_basis"))


def restate(
    pair: Pair, earlier: pl.DataFrame, carried: pl.DataFrame, peers: pl.DataFrame, ledger: Ledger
) -> list[str]:
    """Post new business, the other changes in the policies, and the changes of inputs.

    `earlier` holds the opening policies `beside_closing` ones. `carried` has the `next_row`,
    `product` and `carried` reserve of those in force, and `as_closed` where that is of the closing
    row. The result holds warnings.
    """
    opening, closing = pair.opening, pair.closing
    steps = steps_of_rows(earlier, pair)
    goes_on = closing.policies["product"].gather(carried["next_row"]).eq_missing(carried["product"])
    dropped = carried.filter(~goes_on)
    left_by = steps.gather(dropped["next_row"]).fill_null(Step.DATA_CORRECTIONS.value)
    ledger.post_by_step(dropped.with_columns(step=left_by), -dropped["carried"].to_numpy())

    policies = _with_earlier_basis(closing, earlier, carried.filter(goes_on).drop("product"))
    policies = policies.with_columns(step=steps)
    policies = policies.join(peers, on=_PEERS, how="left", maintain_order="left")
    same_name = pl.when(pl.col("basis").is_in(list(opening.bases))).then("basis")
    policies = policies.with_columns(
        pl.col("carried").fill_null(0),
        pl.col("as_closed").fill_null(False),
        # A newcomer takes the basis of its peers. A product that is new has none.
        earlier_basis=pl.when(pl.col("product").is_in(list(opening.products))).then(
            pl.coalesce("earlier_basis", "of_peers", same_name)
        ),
    )
    years, warnings = years_between(opening.date, closing.date), list[str]()
    for (name,), part in policies.group_by("earlier_basis", maintain_order=True):
        for basis, book in closing.books(part):
            if name is None:
                ledger.post_by_step(book, book[RESERVE].to_numpy())
                continue
            before = basis_after(opening.bases[name], years)
            warnings += _post(book, opening.products, before, closing, basis, ledger)
            warnings += _stale_expenses(
                book["product"].unique(), opening.bases[name], before, basis
            )
    return warnings


def _with_earlier_basis(
    closing: Holding, earlier: pl.DataFrame, *more: pl.DataFrame
) -> pl.DataFrame:
    policies = closing.policies.with_row_index("next_row")
    for facts in (earlier.select("next_row", earlier_basis="basis"), *more):
        policies = policies.join(facts, on="next_row", how="left", maintain_order="left")
    return policies


def _stale_expenses(
    products: Iterable[str], earlier: Basis, expected: Basis, later: Basis
) -> list[str]:
    amounts = (
        [basis.expenses.of(name).per_policy for basis in (earlier, expected, later)]
        for name in products
    )
    return [
        coded("expenses-not-inflated", basis=later.name, now=now, due=due)
        for was, due, now in amounts
        if now == was != due
    ]


def _post(
    book: pl.DataFrame,
    earlier_products: Products,
    before: Basis,
    closing: Holding,
    basis: Basis,
    ledger: Ledger,
) -> list[str]:
    """Revalue after each change in turn: the data, the products, the assumptions, the curve.

    A policy that a change does not touch keeps its last value.
    """
    day, carried = closing.date, book["carried"].to_numpy()

    def where(condition: pl.Expr) -> BoolArray:
        return book.with_columns(chosen=condition)["chosen"].to_numpy()

    def revalued(values: FloatArray, rows: BoolArray, products: Products, on: Basis) -> FloatArray:
        found = values.copy()
        if rows.any():
            policies = within_limit(book.filter(rows), on, day)
            found[rows] = value_policies(policies, products, on, day)["reserve"].to_numpy()
        return found

    offered = [name for name, one in earlier_products.items() if one.paid_up is not None]
    valuable = where(pl.col("state").is_in(before.states.names) & old_enough(before, day))
    covered = valuable & where(
        column(book, "paid_up_date").is_null() | pl.col("product").is_in(offered)
    )
    try:
        as_before = revalued(
            carried, covered & ~where(pl.col("as_closed")), earlier_products, before
        )
    except InputError as error:
        lead = "on the earlier run's basis and products, "
        faults = (replace(fault, problem=lead + fault.problem) for fault in error.faults)
        raise InputError(faults, error.count) from None

    on_new_products, warnings = as_before, list[str]()
    for name, product in closing.products.items():
        if earlier_products.get(name, product) != product:
            try:
                rows = valuable & where(pl.col("product") == name)
                on_new_products = revalued(on_new_products, rows, closing.products, before)
            except InputError:
                warnings.append(coded("products-with-assumptions", basis=before.name))

    # Where no input has changed, any gap to the closing reserve is left unexplained.
    touched = ~valuable | bool(warnings) | (not same_assumptions(before, basis, closing.products))
    if before.curve == basis.curve:
        on_earlier_curve = final = np.where(touched, book[RESERVE].to_numpy(), on_new_products)
    else:
        halfway = replace(basis, curve=before.curve)
        on_earlier_curve = revalued(on_new_products, touched, closing.products, halfway)
        final = book[RESERVE].to_numpy()
    # What the earlier inputs cannot value comes in as new business, or by their change.
    sold = where(pl.col("step") == Step.NEW_BUSINESS.value) & ~covered
    as_before, on_new_products = (
        np.where(sold, on_earlier_curve, values) for values in (as_before, on_new_products)
    )
    ledger.post_by_step(book, as_before - carried)
    changes: dict[str, FloatArray] = {
        Step.PRODUCTS: on_new_products - as_before,
        Step.ASSUMPTIONS: on_earlier_curve - on_new_products,
        Step.CURVE: final - on_earlier_curve,
    }
    ledger.post(book, changes)
    if changes[Step.ASSUMPTIONS].any():
        on_both = partial(revalued, on_new_products, valuable & ~sold, closing.products)
        ends = on_new_products, on_earlier_curve
        # With products that the earlier basis cannot value, there is no stage between the two.
        parts = split(basis if warnings else before, basis, closing.products, ends, on_both)
        ledger.assumptions += by_product(book, parts)
    return warnings
