"""The movement of the reinsurers' part of a reserve, by the same steps as the whole."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from valuation.analysis.books import Books
from valuation.analysis.change.ledger import Step
from valuation.analysis.change.movement import movement
from valuation.analysis.change.pairs import Position
from valuation.analysis.parts import IN_TURN, Pool
from valuation.analysis.provisions.treaties import Cession, reinsurers_book
from valuation.engine.reserves import value_policies
from valuation.model.basis import Basis
from valuation.model.covers import COVER
from valuation.model.treaty import Treaty

#: Reads a portfolio afresh each time.
Reader = Callable[[], Position]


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
        shares = pl.concat(
            policies.select(*COVER, share=Cession.of(policies, treaties[0]).at(commission))
            for _, policies in opening().books
        )
        first, last = (_ceded(one(), shares, treaties[1], commission) for one in (opening, closing))
        found = movement(first, last, exits, pool=pool)
        parts.append(found.steps)
        if on_new_interest is not None:
            moved = _ceded(on_new_interest(), shares, treaties[1], commission)
            changes = [*_reserves(moved), *((name, -was) for name, was in found.closing.items())]
            rows = [(str(Step.CURVE), *change) for change in changes]
            parts.append(pl.DataFrame(rows, schema, orient="row"))
    return pl.concat(parts).group_by("step", "product", maintain_order=True).sum()


def _ceded(
    position: Position, known: pl.DataFrame, treaties: Sequence[Treaty], commission: float
) -> Position:
    """The part that is ceded at one commission: by the `known` shares, or else by the treaties."""

    def books(whole: Books) -> Iterator[tuple[Basis, pl.DataFrame]]:
        for basis, policies in whole:
            found = policies.select(COVER).join(known, on=COVER, how="left", maintain_order="left")
            share = found["share"].fill_null(Cession.of(policies, treaties).at(commission))
            if (share > 0).any():
                yield reinsurers_book(policies, position.products, basis, share, commission)

    return replace(position, books=books(position.books))


def _reserves(position: Position) -> Iterator[tuple[str, float]]:
    for basis, policies in position.books:
        values = value_policies(policies, position.products, basis, position.date)
        yield from values.group_by(policies["product"]).agg(pl.sum("reserve")).iter_rows()
