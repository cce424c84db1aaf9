"""The movement of the reinsurers' part of a reserve, by the same steps as the whole."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from valuation.analysis.books import Books
from valuation.analysis.change.ledger import Step
from valuation.analysis.change.movement import movement
from valuation.analysis.change.pairs import Position, paired
from valuation.analysis.parts import IN_TURN, Pool
from valuation.analysis.provisions.treaties import Cession, reinsurers_book
from valuation.engine.reserves import value_policies
from valuation.model.basis import Basis
from valuation.model.covers import COVER
from valuation.model.treaty import Treaty

#: Reads a portfolio afresh each time.
Reader = Callable[[], Position]
_SHARE = "\0share"


def ceded_steps(
    opening: Reader,
    closing: Reader,
    treaties: tuple[Sequence[Treaty], Sequence[Treaty]],
    exits: pl.DataFrame | None,
    on_new_interest: Reader | None = None,
    pool: Pool = IN_TURN,
) -> pl.DataFrame:
    """`step`, `product` and `amount`, under the opening and the closing `treaties`.

    A policy keeps its opening share throughout, so a change in that is in no step. If `closing` is
    on the opening's interest, the change to the portfolio `on_new_interest` is one of curve.
    """
    schema = pl.Schema({"step": pl.String, "product": pl.String, "amount": pl.Float64})
    parts = [pl.DataFrame(schema=schema)]
    for commission in sorted({treaty.commission for listed in treaties for treaty in listed}):
        first = _ceded(opening(), treaties[0], commission)
        last = _ceded(
            _with_shares(opening(), closing(), treaties[0], commission), treaties[1], commission
        )
        found = movement(first, last, exits, pool=pool)
        parts.append(found.steps)
        if on_new_interest is not None:
            moved = _with_shares(opening(), on_new_interest(), treaties[0], commission)
            moved = _ceded(moved, treaties[1], commission)
            changes = [*_reserves(moved), *((name, -was) for name, was in found.closing.items())]
            rows = [(str(Step.CURVE), *change) for change in changes]
            parts.append(pl.DataFrame(rows, schema, orient="row"))
    return pl.concat(parts).group_by("step", "product", maintain_order=True).sum()


def _with_shares(
    opening: Position, later: Position, treaties: Sequence[Treaty], commission: float
) -> Position:
    """The later policies, each with any `_SHARE` that it had at the opening."""

    def books() -> Iterator[tuple[Basis, pl.DataFrame]]:
        with paired(opening, later, None, IN_TURN) as pairs:
            for pair in pairs:
                before = pair.opening.policies
                known = before.select(
                    *COVER, Cession.of(before, treaties).at(commission).alias(_SHARE)
                )
                yield from pair.closing.books(
                    pair.closing.policies.join(known, on=COVER, how="left", maintain_order="left")
                )

    return replace(later, books=books())


def _ceded(position: Position, treaties: Sequence[Treaty], commission: float) -> Position:
    """The part that is ceded at one commission: by any `_SHARE`, or else by the treaties."""

    def books(whole: Books) -> Iterator[tuple[Basis, pl.DataFrame]]:
        for basis, policies in whole:
            share = Cession.of(policies, treaties).at(commission)
            if _SHARE in policies:
                share, policies = policies[_SHARE].fill_null(share), policies.drop(_SHARE)
            if (share > 0).any():
                yield reinsurers_book(policies, position.products, basis, share, commission)

    return replace(position, books=books(position.books))


def _reserves(position: Position) -> Iterator[tuple[str, float]]:
    for basis, policies in position.books:
        values = value_policies(policies, position.products, basis, position.date)
        yield from values.group_by(policies["product"]).agg(pl.sum("reserve")).iter_rows()
