"""Matches pending claims to their policies, and refuses those that cannot be valued."""

from collections.abc import Collection, Iterator
from datetime import date

import polars as pl

from valuation.analysis.ageing import limit_date, plus_months
from valuation.analysis.books import Products, column, shortest_wait
from valuation.errors import Fault, InputError, suggest
from valuation.intake.text.codes import name_of, state_of
from valuation.model.basis import Basis
from valuation.model.provision import Pending
from valuation.model.states import DEAD

_BY_HAND = "Remove the row, and book anything more that is owed as an adjustment"


def pending_claims(
    policies: pl.DataFrame, basis: Basis, date: date, pending: Pending
) -> pl.DataFrame:
    """For each policy in order, its claim's `number`, `claim_date`, `state` and `acceptance`.

    They are null where it has none.
    """
    claims = pending.frame().with_row_index("number")
    claims = claims.filter(pl.col("policy_id").is_in(policies["policy_id"].implode()))
    living, products = basis.states.living, policies["product"].unique().to_list()
    states = {text: _state(text, basis) for text in claims["state"].unique()}
    names = {text: name_of(text, products) or text for text in claims["product"].drop_nulls()}
    claims = claims.with_columns(
        pl.col("state").replace(states), claimed=pl.col("product").replace(names)
    ).drop("product")
    shown = policies.select("policy_id", "product", "issue_date", shown="state")
    matched = (
        shown.with_row_index("row")
        .join(claims, on="policy_id")
        .filter(pl.col("claimed").is_null() | (pl.col("claimed") == pl.col("product")))
        .sort("number", "row")
    )
    if faults := list(dict.fromkeys(_faults(matched, living, date, pending.file))):
        raise InputError(faults)
    rows = pl.DataFrame({"row": pl.int_range(policies.height, dtype=pl.UInt32, eager=True)})
    found = matched.select("row", "number", "claim_date", "state", "acceptance")
    return rows.join(found, on="row", how="left", maintain_order="left").drop("row")


def still_running(policies: pl.DataFrame, basis: Basis, date: date) -> pl.Series:
    """Whether each policy could still pay a claim after `date`."""
    ends = pl.min_horizontal(column(policies, "end_date"), limit_date(basis))
    return policies.select(ends > date).to_series()


def outside_cover(policies: pl.DataFrame, products: Products, began: pl.Series) -> pl.Series:
    """Whether each claim began when none of any cause was covered. With no claim, it is null."""
    wait = shortest_wait(policies, products)
    early = (wait > 0) & (plus_months(pl.col("issue_date"), wait) >= began)
    return policies.select(early | (column(policies, "cover_end_date") < began)).to_series()


def refuse_unused(pending: Pending, found: Collection[int], valued: Collection[int]) -> None:
    """Refuse the claims whose numbers were not `found` on any policy, or not `valued` there."""
    faults = []
    for number, claim in enumerate(pending.claims):
        if number in valued:
            continue
        problem = "the snapshot has no such policy" + " of this product" * bool(claim.product)
        remedy = "Give the identifier as it was loaded, with any leading zeros"
        if number in found:
            problem, remedy = (
                "the policy has ended, or its claim is in the reserve already",
                _BY_HAND,
            )
        faults.append(Fault(problem, remedy, pending.file, claim.line, claim.policy_id))
    if faults:
        raise InputError(faults)


def _state(text: str, basis: Basis) -> str:
    names = basis.states.names
    return state_of(text, names) or state_of(f"grade {text}", names) or text


def _faults(
    matched: pl.DataFrame, living: tuple[str, ...], date: date, file: str
) -> Iterator[Fault]:
    later = "Correct it, or leave the claim for the next valuation"
    state, began = pl.col("state"), pl.col("claim_date")
    rules = [
        (~state.is_in(living), "state", "the basis has no such living state", None),
        (pl.col("shown") == DEAD, "policy_id", "the snapshot shows this life as dead", _BY_HAND),
        (
            state == pl.col("shown"),
            "state",
            "the snapshot already shows the life in this state",
            "Give the state that is claimed, or remove a claim that has been decided",
        ),
        (began > date, "claim_date", "the claim begins after the valuation date", later),
        (
            began < pl.col("issue_date"),
            "claim_date",
            "the claim begins before the policy was issued",
            "Correct it or, if the policy has several covers, name the product",
        ),
        (pl.col("row").is_duplicated(), "policy_id", "two rows are for one cover", "Keep one"),
    ]
    for wrong, name, problem, remedy in rules:
        for row in matched.filter(wrong).iter_rows(named=True):
            value = None if name == "policy_id" else str(row[name])
            advice = remedy or suggest(row["state"], living)
            yield Fault(problem, advice, file, row["line"], row["policy_id"], name, value=value)
