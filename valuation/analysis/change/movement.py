"""The analysis of change: from one valuation's reserve to another's, step by step."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from valuation.analysis.accuracy import promised_accuracy
from valuation.analysis.ageing import indexed, old_enough, within_limit
from valuation.analysis.books import column, on_own_curves
from valuation.analysis.change.ledger import Ledger, Step
from valuation.analysis.change.outcomes import Position, unknown_exits_warning, with_outcomes
from valuation.analysis.change.restatement import restate
from valuation.analysis.change.roll_forward import roll_forward
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.basis import Basis

__all__ = ["Movement", "Position", "Step", "movement"]

Reserves = Mapping[str, float]

_CARRIED = pl.Schema({"policy_id": pl.String, "product": pl.String, "carried": pl.Float64})
_HISTORY = ("claim_date", "lump_sum_paid")


@dataclass(frozen=True, eq=False)
class Movement:
    """`steps` has `step`, `product` and `amount`, and leads from `opening` to `closing`."""

    steps: pl.DataFrame
    opening: Reserves
    closing: Reserves
    warnings: tuple[str, ...]

    def bridge(self) -> pl.DataFrame:
        """The two reserves and the steps between them, to the cent, with a column a product."""
        steps = self.steps["step"].unique(maintain_order=True)
        by_product = {
            name: [self.opening.get(name, 0.0), *rows["amount"], self.closing.get(name, 0.0)]
            for (name,), rows in self.steps.group_by("product", maintain_order=True)
        }
        amounts = pl.DataFrame(by_product)
        amounts = amounts.with_columns(amounts.sum_horizontal().alias("all products"))
        cents = pl.when(pl.all().abs() >= 0.005).then(pl.all().round(2)).otherwise(0.0)
        labels = pl.Series("", ["opening reserve", *steps, "closing reserve"])
        return amounts.select(cents).insert_column(0, labels)


def movement(
    opening: Position,
    closing: Position,
    exits: pl.DataFrame | None = None,
    booked: tuple[Reserves, Reserves] | None = None,
    by_other_engine: tuple[bool, bool] = (False, False),
) -> Movement:
    """Explain the change in reserve between two dates, or between two versions of one.

    `exits` has `policy_id`, `cause` and optionally `date`. `booked` holds the opening and closing
    reserves by product, if they are known already. Where one was booked `by_other_engine`, its
    difference from this engine's is the step `method`.
    """
    if closing.date < opening.date:
        problem = f"the movement would run backwards, from {opening.date} to {closing.date}"
        raise InputError.of(problem, "Give the earlier run first")
    ledger = Ledger()
    if closing.date > opening.date:
        carried, warnings = _through_the_period(opening, closing, exits, ledger)
    elif exits is None:
        carried, warnings = _valued(opening).drop("accuracy"), []
    else:
        raise InputError.of("both runs are of one date, so nobody has left", "Give no exits")
    warnings += restate(opening, closing, carried, ledger)
    before, after = booked or (_by_product(opening), _by_product(closing))
    if by_other_engine[0]:
        warnings.append(_change_of_method("opening", opening, before, 1, ledger))
    if by_other_engine[1]:
        warnings.append(_change_of_method("closing", closing, after, -1, ledger))
    return Movement(ledger.closed(before, after), before, after, tuple(warnings))


def _change_of_method(
    end: str, position: Position, booked: Reserves, sign: int, ledger: Ledger
) -> str:
    """Post the step to this engine's reserve, or with a `sign` of -1 back from it, and say so."""
    today = _valued(position).group_by("product").agg(pl.sum("carried", "accuracy"))
    gaps = today["carried"] - pl.Series([booked.get(name, 0.0) for name in today["product"]])
    ledger.post(today, {Step.METHOD: sign * gaps.to_numpy()})
    said = (
        f"the {end} reserve was valued by another engine, and this one changes it by "
        f"{gaps.sum():+,.2f}: that is shown under method"
    )
    if beyond := sorted(today["product"].filter(gaps.abs() > today["accuracy"])):
        said += (
            f". For {', '.join(beyond)} it is beyond the promised accuracy: see `runs reproduce`"
        )
    return said


def _valued(position: Position) -> pl.DataFrame:
    """Each policy's reserve as `carried`, and the `accuracy` that is promised of it."""
    parts = [pl.DataFrame(schema=_CARRIED).with_columns(accuracy=pl.col("carried"))]
    for basis, policies in position.books(position.policies):
        values = value_policies(policies, position.products, basis, position.date)
        accuracy = promised_accuracy(policies, values, position.products, basis)
        parts.append(
            policies.select("policy_id", "product", carried=values["reserve"], accuracy=accuracy)
        )
    return pl.concat(parts)


def _by_product(position: Position) -> dict[str, float]:
    return dict(_valued(position).group_by("product").agg(pl.sum("carried")).iter_rows())


def _through_the_period(
    opening: Position, closing: Position, exits: pl.DataFrame | None, ledger: Ledger
) -> tuple[pl.DataFrame, list[str]]:
    policies, warnings = with_outcomes(opening, closing, exits)
    history = {f"next_{name}": column(closing.policies, name) for name in _HISTORY}
    later = closing.policies.with_columns(**history).with_row_index("next_row")
    policies = policies.join(
        later.select("policy_id", "next_row", *history), on="policy_id", how="left"
    )
    parts, vanished = [pl.DataFrame(schema=_CARRIED)], 0
    for basis, book in opening.books(policies):
        corrected = _corrected(book, basis, opening, closing, ledger)
        for own, products, part in on_own_curves(basis, opening.products, corrected):
            rolled = roll_forward(part, products, own, opening.date, closing.date, ledger)
            parts.append(rolled.drop("vanished"))
            vanished += int(rolled["vanished"].sum())
    if vanished and exits is None:
        ledger.merge(Step.DEATHS, into=Step.EXITS)
        ledger.merge(Step.LAPSES, into=Step.EXITS)
    return pl.concat(parts), warnings + unknown_exits_warning(vanished, exits is not None)


def _corrected(
    book: pl.DataFrame, basis: Basis, opening: Position, closing: Position, ledger: Ledger
) -> pl.DataFrame:
    """The policies in force at the opening, with what the closing snapshot says of their data.

    That is done where the state and the product are unchanged. Any other policy is corrected on
    the closing date, after its move, since a move can itself change amounts in a file.
    """
    start, products = opening.date, opening.products
    values = value_policies(book, products, basis, start)
    book = book.with_columns(booked=values["reserve"]).filter(values["in_force"])
    later = closing.policies[book["next_row"]]
    correctable = later.select(
        (pl.col("state") == book["state"])
        & (pl.col("product") == book["product"])
        & book["cause"].is_null()
        & (pl.col("issue_date") <= start)
        & old_enough(basis, start)
    ).to_series()
    correctable = correctable.fill_null(False)
    was, now = book.filter(correctable), later.filter(correctable)
    claim_date = pl.col("next_claim_date")
    kept = was.select(
        "cause",
        "^next_.*$",
        claim_date=pl.when(claim_date <= start)
        .then(claim_date)
        .otherwise(column(was, "claim_date")),
        lump_sum_paid=column(was, "lump_sum_paid"),
    )
    now = indexed(now, products, basis, closing.date, start).with_columns(kept)
    corrected = value_policies(within_limit(now, basis, start), products, basis, start)
    ledger.post(now, {Step.DATA_CORRECTIONS: (corrected["reserve"] - was["booked"]).to_numpy()})
    return pl.concat([book.filter(~correctable), now.filter(corrected["in_force"])], how="diagonal")
