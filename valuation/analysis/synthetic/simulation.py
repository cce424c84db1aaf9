"""A portfolio's next snapshot, drawn from its own basis. The result is synthetic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.ageing import indexed, made_paid_up, reissued, single_premiums
from valuation.analysis.books import Books, Products, by_product, column, in_claim, own_term
from valuation.analysis.synthetic.cover_paths import Paths, draw_paths
from valuation.analysis.synthetic.life_paths import MOVES, Trials, draw_moves
from valuation.engine.dispatch import BATCH_ROWS, contract_of, each_batch
from valuation.engine.inputs.batches import Batch, batches
from valuation.engine.inputs.portfolio import Portfolio
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis
from valuation.model.exits import Cause
from valuation.model.kinds import Kind
from valuation.model.policies import COLUMNS, state_annuity_columns

Book = tuple[Basis, pl.DataFrame]

_CAUSES = [str(cause) for cause in (Cause.DEATH, Cause.LAPSE, Cause.OTHER)]


@dataclass(frozen=True, eq=False)
class Simulated:
    """The `policies` in force at the later date, and the `exits`: `policy_id`, `cause`, `date`.

    Where any life has several covers, each exit is of one cover, and names its `product`.
    """

    policies: pl.DataFrame
    exits: pl.DataFrame


def simulate(
    books: Books,
    products: Products,
    start: date,
    end: date,
    seed: int,
    new_business: int = 0,
    among: tuple[int, int] = (0, 1),
) -> Simulated:
    """Move each life by its basis from `start` to `end`, and index its amounts, to the cent.

    The covers of one `policy_id` share its moves and its death, but each lapses and ends alone.
    The `new_business` policies copy contracts in the first state, at the same age at issue, and
    are issued on days drawn from the period. The same arguments give the same result. Books that
    are one part `among` several (its number, and how many) take their share of the new business.
    """
    if end <= start:
        raise InputError.of(f"{end} is not after {start}", "Give a later date")
    if seed < 0 or new_business < 0:
        raise InputError.of("a seed or a number of policies is negative", "Give 0 or more")
    random, in_force = (
        np.random.default_rng([seed, among[0]]),
        list(_in_force(books, products, start)),
    )
    if not in_force:
        raise InputError.of(f"no policy is in force on {start}", "Start from another portfolio")
    covers = _covers(in_force, products)
    # Every policy year that the period touches, and the one after.
    moments = random.random((covers.height, end.year - start.year + 3))

    def trials(number: int, rows: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, Trials]]:
        basis, book = in_force[number]
        portfolio = Portfolio.in_force(book[rows["row"]], products, basis, start)
        for chosen in batches(portfolio, BATCH_ROWS):
            part, horizon = rows[chosen], (end - start).days
            yield (
                part,
                Trials(Batch(portfolio, chosen), part["life"].to_numpy(), moments, horizon, random),
            )

    moves = [pl.DataFrame(schema=MOVES)]
    for number in range(len(in_force)):
        for _, tried in trials(number, covers.filter("leads", book=number)):
            moves += draw_moves(tried)
    life_moves = pl.concat(moves).sort("life", "time")

    stayers, exits = [], []
    for number, (basis, book) in enumerate(in_force):
        parts = list(trials(number, covers.filter(book=number)))
        drawn = [draw_paths(tried, life_moves) for _, tried in parts]
        back = np.argsort(np.concatenate([part["row"] for part, _ in parts]))
        by_field = ([getattr(one, field.name) for one in drawn] for field in fields(Paths))
        paths = Paths(*(np.concatenate(arrays)[back] for arrays in by_field))
        staying, leaving = _snapshot(book, products, basis, start, end, paths)
        stayers.append(staying)
        exits.append(leaving.drop("product") if covers["leads"].all() else leaving)
    if numbers := range(1, new_business + 1)[among[0] :: among[1]]:
        stayers.append(_sold(in_force, numbers, start, end, random))
    policies = pl.concat(stayers, how="diagonal")
    amounts = [name for name, one in COLUMNS.items() if one.kind is Kind.MONEY and name in policies]
    amounts += state_annuity_columns(policies.columns).values()
    policies = policies.with_columns(pl.col(amounts).round(2), synthetic=pl.lit("yes"))
    return Simulated(policies, pl.concat(exits))


def _in_force(books: Books, products: Products, start: date) -> Iterator[Book]:
    for basis, book in books:
        if basis.phases:
            problem = f"the rates of basis '{basis.name}' change with the projection year"
            raise InputError.of(problem, "Simulate each phase on its own")
        portfolio = Portfolio.in_force(book, products, basis, start)
        # The contract refuses what a valuation would, at a small part of its cost.
        if running := each_batch(portfolio, lambda batch: contract_of(batch).batch.rows):
            yield basis, book[np.sort(np.concatenate(running))]


def _covers(books: Sequence[Book], products: Products) -> pl.DataFrame:
    """Each policy's `book`, `row` and `life`, and whether it `leads`: its rates move that life.

    That is the cover with the most states in its basis, then the most claim states, then the first.
    """
    claim_states = by_product(products, lambda one: len(one.claim_states))
    covers = pl.concat(
        book.select(
            pl.col("policy_id").cast(pl.String),
            book=number,
            row=pl.int_range(pl.len()),
            states=len(basis.states),
            claim_states=claim_states,
        )
        for number, (basis, book) in enumerate(books)
    )
    ranked = covers.sort("states", "claim_states", descending=True, maintain_order=True)
    policy = pl.col("policy_id")
    return ranked.select(
        "book", "row", life=policy.rank("dense").cast(int) - 1, leads=policy.is_first_distinct()
    )


def _snapshot(
    policies: pl.DataFrame, products: Products, basis: Basis, start: date, end: date, paths: Paths
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Those who stay, in their new states, and the exits. An event is dated on the day it falls."""

    def dates(days: FloatArray) -> pl.Expr:
        return start + pl.duration(
            days=pl.lit(pl.Series(np.ceil(days), nan_to_null=True)).cast(int)
        )

    staying = paths.outcome < len(basis.states.living)
    outcomes = pl.Series([*basis.states.living, *_CAUSES]).gather(paths.outcome)
    exits = policies.select("policy_id", "product", cause=outcomes, date=dates(paths.time))
    own_annuities = state_annuity_columns(policies.columns).items()
    paid_here = (pl.col("state").eq(state) & (pl.col(name) > 0) for state, name in own_annuities)
    claiming = pl.any_horizontal(in_claim(products), *paid_here)
    claim_date = dates(paths.claim_start).fill_null(column(policies, "claim_date"))
    turned_out = policies.with_columns(state=outcomes).select(
        "state", claim_date=pl.when(claiming).then(claim_date)
    )
    reduced = made_paid_up(policies, products, basis, dates(paths.made_paid_up))
    later = indexed(reduced, products, basis, start, end, turned_out).with_columns(turned_out)
    once = own_term(policies, "lump_sum_once", products, lambda p: p.lump_sum and p.lump_sum.once)
    if policies.select(once.any()).item():
        later = later.with_columns(lump_sum_paid=pl.when(once).then(pl.Series(paths.lump_sum_paid)))
    return later.filter(staying), exits.filter(~staying)


def _sold(
    books: Sequence[Book], numbers: range, start: date, end: date, random: np.random.Generator
) -> pl.DataFrame:
    whole = (
        book.filter(column(book, "paid_up_date").is_null(), state=basis.states.names[0])
        for basis, book in books
    )
    models = pl.concat(whole, how="diagonal")
    if models.is_empty():
        problem = "no policy is in the first state with its full cover, for new business to copy"
        raise InputError.of(problem, "Ask for no new business")
    count = len(numbers)
    days = pl.Series(random.integers(1, (end - start).days, count, endpoint=True))
    number = pl.int_range(numbers.start, numbers.stop, numbers.step).cast(pl.String).str.zfill(6)
    models = models[random.integers(0, models.height, count)]
    sold = reissued(models, start + pl.duration(days=pl.lit(days)))
    if "premiums_paid" in models:
        sold = sold.with_columns(single_premiums(models))
    return sold.with_columns(policy_id=f"SYN-{end:%Y%m%d}-" + number)
