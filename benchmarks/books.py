"""The plain job and its variations, as the engine takes them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from benchmarks import job
from benchmarks.job import Array
from valuation.bases.matrices import exponential
from valuation.model.basis import Basis, Expenses, Lapse, Time
from valuation.model.curve import Curve
from valuation.model.product import Annuity, Cover, LumpSum, Premium, Product
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions, generator

NAME = "synthetic"
GRADES = job.LIVING[1:]
MULTIPLES = dict(zip(GRADES, job.ANNUITY_MULTIPLES[1:].tolist(), strict=True))
LUMP_SUM = LumpSum(multiple={"active": dict.fromkeys(GRADES, 1.0)})
CURVE = Curve(
    maturities=tuple(range(1, 151)),
    spots=tuple(0.033 - 0.013 * np.exp(-np.arange(150) / 25)),
)


@dataclass(frozen=True)
class Book:
    """All that a valuation takes, bar the date."""

    policies: pl.DataFrame
    products: dict[str, Product]
    basis: Basis


def policy_frame(count: int, first: int = 0) -> pl.DataFrame:
    """The job's policies, numbered from `first`."""
    numbers = pl.int_range(first, first + count).cast(pl.String).str.zfill(8)
    frame = pl.DataFrame(job.policies(count, seed=first))
    return frame.select(policy_id="SYN-" + numbers, product=pl.lit(NAME)).hstack(frame)


def plain(count: int) -> Book:
    """The job that the peers do."""
    product = Product(
        name=NAME, premium=Premium(), annuity=Annuity(multiple=MULTIPLES), lump_sum=LUMP_SUM
    )
    basis = Basis(NAME, _transitions(np.ones((1, 1, 5, 5))), Curve.flat(job.INTEREST))
    return Book(policy_frame(count), {NAME: product}, basis)


def generational(count: int) -> Book:
    """On a curve, with incidence and mortality that fall every calendar year."""
    fall = np.zeros((1, 5, 5))
    fall[:, 0, 1:4], fall[..., 4] = 0.005, 0.01
    factors = np.exp(-np.multiply.outer(np.arange(100), fall))
    transitions = replace(_transitions(factors), first_year=job.DATE.year - 1)
    return _on(plain(count), transitions=transitions, curve=CURVE)


def market(count: int) -> Book:
    """With waiting, deferred and benefit periods, indexation, lapses and expenses."""
    product = Product(
        name=NAME,
        premium=Premium(indexation=0.02),
        annuity=Annuity(multiple=MULTIPLES, indexation=0.02, deferred_months=3, max_months=60),
        lump_sum=LUMP_SUM,
        cover=Cover(waiting_months=12),
    )
    return _on(
        replace(_with_claim_dates(plain(count)), products={NAME: product}),
        lapse=Lapse(rates=(0.08, 0.06, 0.05, 0.04, 0.03)),
        expenses=Expenses(per_policy=30, premium_share=0.05, annuity_share=0.02, inflation=0.02),
    )


def market_on_curve(count: int) -> Book:
    """The market-style book, on the curve."""
    return _on(market(count), curve=CURVE)


def varied(count: int) -> Book:
    """50 products, 20 technical rates and 5 medical loadings, each drawn apart from the others."""
    products = [
        Product(
            name=f"{NAME}-{number}",
            premium=Premium(frequency=(12, 12, 4, 2, 1)[number % 5]),
            annuity=Annuity(multiple=MULTIPLES | {"grade1": 0.2 + number / 100}),
            lump_sum=LUMP_SUM if number % 2 else None,
        )
        for number in range(50)
    ]
    book, random = plain(count), np.random.default_rng(1)
    policies = book.policies.with_columns(
        product=random.choice([product.name for product in products], count),
        technical_rate=random.choice(np.linspace(0.005, 0.0335, 20), count),
        medical_loading=random.choice(np.linspace(0, 1, 5), count),
    )
    return Book(policies, {product.name: product for product in products}, book.basis)


def with_terms(count: int) -> Book:
    """With lapses. A third of the policies pay premiums for 25 years, and a third end after 40."""
    book, third = plain(count), pl.int_range(pl.len()) % 3
    policies = book.policies.with_columns(
        premium_end_date=pl.when(third == 0).then(pl.col("issue_date").dt.offset_by("25y")),
        end_date=pl.when(third == 1).then(pl.col("issue_date").dt.offset_by("40y")),
    )
    return _on(replace(book, policies=policies), lapse=Lapse(rates=(0.03,)))


def annual(count: int) -> Book:
    """The plain book in the yearly matrix model."""
    return _on(plain(count), time=Time.ANNUAL)


def by_duration(count: int) -> Book:
    """With recovery and mortality that are highest in a claim's first years."""
    factors = np.ones((1, 4, 5, 5))
    factors[0, :, 1:4, :] = np.array([2, 1.5, 1.2, 1])[:, None, None]
    transitions = replace(_transitions(factors), durations=np.array([0.0, 1, 2, 5]))
    return _on(_with_claim_dates(plain(count)), transitions=transitions)


_BOOKS = plain, generational, market, market_on_curve, varied, with_terms, annual, by_duration
BOOKS: dict[str, Callable[[int], Book]] = {book.__name__: book for book in _BOOKS}


def _transitions(factors: Array) -> Transitions:
    """The job's rates, times `factors` (calendar year, duration band, from, to)."""
    rates = job.intensities()[:, None, None] * factors[:, :, None] * (1 - np.eye(5))
    ages = np.arange(job.LIMITING_AGE + 1.0)
    return Transitions(StateSpace(), ages, rates, exponential(generator(rates[:, :, -1])))


def _on(book: Book, **assumptions: object) -> Book:
    return replace(book, basis=replace(book.basis, **assumptions))


def _with_claim_dates(book: Book) -> Book:
    """Each open claim began in the last four years, and after issue."""
    days = np.random.default_rng(2).integers(4 * 365, size=book.policies.height)
    began = pl.max_horizontal("issue_date", pl.lit(pl.Series(job.TODAY - days)))
    claim_date = pl.when(pl.col("state") != "active").then(began)
    return replace(book, policies=book.policies.with_columns(claim_date=claim_date))
