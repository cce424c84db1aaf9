"""Takes the closing policies from the opening products and bases to the closing ones."""

from dataclasses import replace

import numpy as np
import polars as pl

from valuation.analysis.ageing import basis_after, old_enough, within_limit, years_between
from valuation.analysis.books import Products
from valuation.analysis.change.ledger import Ledger, Step
from valuation.analysis.change.outcomes import Position
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis


def restate(
    opening: Position, closing: Position, carried: pl.DataFrame, ledger: Ledger
) -> list[str]:
    """Post new business, the remaining data corrections, and the changes of inputs.

    `carried` has `policy_id`, `product` and the `carried` reserve of each opening policy on the
    closing date. The result holds warnings.
    """
    keys = ["policy_id", "product"]
    dropped = carried.join(closing.policies, on=keys, how="anti")
    ledger.post(dropped, {Step.DATA_CORRECTIONS: -dropped["carried"].to_numpy()})

    earlier = opening.policies.select("policy_id", earlier_basis="basis")
    policies = closing.policies.join(earlier, on="policy_id", how="left", maintain_order="left")
    policies = policies.join(carried.select(*keys, "carried"), on=keys, how="left")
    policies = policies.with_columns(
        pl.col("carried").fill_null(0),
        is_new=pl.col("earlier_basis").is_null() & (pl.col("issue_date") > opening.date),
        earlier_basis=_earlier_basis(opening),
    )
    years, warnings = years_between(opening.date, closing.date), list[str]()
    for (name,), part in policies.group_by("earlier_basis", maintain_order=True):
        for basis, book in closing.books(part):
            before = basis if name is None else basis_after(opening.bases[name], years)
            warnings += _post(book, opening.products, before, closing, basis, ledger)
            if name is not None:
                warnings += _stale_expenses(opening.bases[name], before, basis)
    return list(dict.fromkeys(warnings))


def _stale_expenses(earlier: Basis, expected: Basis, later: Basis) -> list[str]:
    was, due, now = (basis.expenses.per_policy for basis in (earlier, expected, later))
    if now != was or due == was:
        return []
    return [
        f"basis '{later.name}' still has expenses of {now:,.2f} a policy, which inflation was to "
        f"take to {due:,.2f}: the effect is shown under assumptions"
    ]


def _earlier_basis(opening: Position) -> pl.Expr:
    """A policy's own; for a newcomer, that of its peers. A product that is new has none."""
    own = pl.col("earlier_basis")
    of_peers = own.drop_nulls().mode().sort().first().over("product", "basis")
    same_name = pl.when(pl.col("basis").is_in(list(opening.bases))).then("basis")
    newcomer = pl.when(pl.col("product").is_in(list(opening.products)))
    return newcomer.then(pl.coalesce(own, of_peers, same_name))


def _post(
    book: pl.DataFrame,
    earlier_products: Products,
    before: Basis,
    closing: Position,
    basis: Basis,
    ledger: Ledger,
) -> list[str]:
    """Revalue after each change in turn: the data, the products, the assumptions, the curve."""
    day, carried, is_new = closing.date, book["carried"].to_numpy(), book["is_new"].to_numpy()
    covered = pl.col("state").is_in(before.states.names) & old_enough(before, day)
    if before is basis:
        covered = pl.col("state").is_not_null()
    is_covered = book.select(covered).to_series().to_numpy()
    comparable = within_limit(book.filter(is_covered), before, day)

    def reserves(policies: pl.DataFrame, products: Products, on: Basis) -> FloatArray:
        return value_policies(policies, products, on, day)["reserve"].to_numpy()

    final = reserves(book, closing.products, basis)
    on_earlier_curve = final
    if before.curve != basis.curve:
        on_earlier_curve = reserves(book, closing.products, replace(basis, curve=before.curve))
    # What the earlier basis cannot value comes in as new business, or as a change of assumptions.
    as_before = np.where(is_new, on_earlier_curve, carried)
    products = closing.products if before is basis else earlier_products
    try:
        as_before[is_covered] = reserves(comparable, products, before)
    except InputError as error:
        lead = "on the earlier run's basis and products, "
        faults = (replace(fault, problem=lead + fault.problem) for fault in error.faults)
        raise InputError(faults, error.count) from None

    on_new_products, warnings = as_before.copy(), []
    if any(products.get(name, product) != product for name, product in closing.products.items()):
        try:
            on_new_products[is_covered] = reserves(comparable, closing.products, before)
        except InputError:
            warnings.append(
                f"the later products cannot be valued on the earlier basis '{before.name}', "
                "so their change is shown under assumptions"
            )
    changes = {
        Step.DATA_CORRECTIONS: (as_before - carried) * ~is_new,
        Step.NEW_BUSINESS: as_before * is_new,
        Step.PRODUCTS: on_new_products - as_before,
        Step.ASSUMPTIONS: on_earlier_curve - on_new_products,
        Step.CURVE: final - on_earlier_curve,
    }
    ledger.post(book, changes)
    return warnings
