"""The plain job, and books that add the terms of real ones to it. All are synthetic."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial, reduce

import numpy as np
import polars as pl

from benchmarks import job
from valuation.bases.matrices import exponential
from valuation.model.basis import Basis, Expenses, Lapse, Time
from valuation.model.curve import Curve
from valuation.model.product import Product
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions, generator

NAME = "synthetic"
GRADES = job.LIVING[1:]
MULTIPLES = dict(zip(GRADES, job.ANNUITY_MULTIPLES[1:].tolist(), strict=True))
CURVE = Curve(
    maturities=tuple(range(1, 151)),
    spots=tuple(0.033 - 0.013 * np.exp(-np.arange(150) / 25)),
)
RANDOM_BOOKS = 20


@dataclass(frozen=True)
class Book:
    """All that a valuation takes, bar the date."""

    policies: pl.DataFrame
    products: dict[str, Product]
    basis: Basis


Term = Callable[[Book], Book]


def policy_frame(count: int, first: int = 0) -> pl.DataFrame:
    """The job's policies, numbered from `first`."""
    numbers = pl.int_range(first, first + count).cast(pl.String).str.zfill(8)
    frame = pl.DataFrame(job.policies(count, seed=first))
    return frame.select(policy_id="SYN-" + numbers, product=pl.lit(NAME)).hstack(frame)


def plain(count: int, first: int = 0) -> Book:
    """The job that the peers do."""
    sections = {
        "premium": {},
        "annuity": {"multiple": MULTIPLES},
        "lump_sum": {"multiple": {"active": dict.fromkeys(GRADES, 1.0)}},
    }
    rates = job.intensities()[:, None, None] * (1 - np.eye(5))
    ages = np.arange(job.LIMITING_AGE + 1.0)
    transitions = Transitions(StateSpace(), ages, rates, exponential(generator(rates[:, :, -1])))
    basis = Basis(NAME, transitions, Curve.flat(job.INTEREST))
    return Book(policy_frame(count, first), {NAME: Product(name=NAME, **sections)}, basis)


def _assuming(book: Book, **assumptions: object) -> Book:
    return replace(book, basis=replace(book.basis, **assumptions))


def _selling(book: Book, **sections: dict) -> Book:
    """With more keys in each product's sections."""

    def changed(product: Product) -> Product:
        keys = product.model_dump(exclude_defaults=True)
        return Product(**keys | {name: keys.get(name, {}) | new for name, new in sections.items()})

    return replace(book, products={name: changed(one) for name, one in book.products.items()})


def _holding(book: Book, **columns: object) -> Book:
    return replace(book, policies=book.policies.with_columns(**columns))


def _scaled(book: Book, factors: job.Array, **axes: object) -> Book:
    """With its rates times `factors` (calendar year, duration band, from, to)."""
    rates, factors = book.basis.transitions, factors[:, :, None]
    forces = rates.intensities * factors
    whole_ages = forces[:, :, -1, rates.ages[:-1] % 1 == 0]
    slopes = None if rates.slopes is None else rates.slopes * factors
    yearly = exponential(generator(whole_ages))
    changed = replace(rates, intensities=forces, slopes=slopes, probabilities=yearly, **axes)
    return _assuming(book, transitions=changed)


def _dated_claims(book: Book) -> Book:
    """Each open claim began in the last four years, and after issue."""
    days = np.random.default_rng(2).integers(4 * 365, size=book.policies.height)
    began = pl.max_horizontal("issue_date", pl.lit(pl.Series(job.TODAY - days)))
    return _holding(book, claim_date=pl.when(pl.col("state") != "active").then(began))


def _anniversary(book: Book, seed: int, most_years: int) -> pl.Expr:
    """One of each policy's next so many anniversaries."""
    ahead = np.random.default_rng(seed).integers(1, most_years + 1, book.policies.height)
    years = job.DATE.year - pl.col("issue_date").dt.year() + pl.lit(pl.Series(ahead))
    return pl.col("issue_date").dt.offset_by(pl.format("{}y", years))


def _by_duration(book: Book) -> Book:
    factors = np.ones((1, 4, 5, 5))
    factors[0, :, 1:4, :] = np.array([2, 1.5, 1.2, 1])[:, None, None]
    return _scaled(_dated_claims(book), factors, durations=np.array([0.0, 1, 2, 5]))


def _generational(book: Book) -> Book:
    fall = np.zeros((1, 5, 5))
    fall[:, 0, 1:4], fall[..., 4] = 0.005, 0.01
    factors = np.exp(-np.multiply.outer(np.arange(100), fall))
    return _scaled(book, factors, first_year=job.DATE.year - 1)


def _smooth(book: Book) -> Book:
    """Log-linear between the middles of the years of age, as lines over twelve cells a year."""
    rates = book.basis.transitions
    ages = np.arange(12 * job.LIMITING_AGE + 1) / 12
    earlier = np.clip(np.floor(ages - 0.5).astype(int), 0, job.LIMITING_AGE - 2)
    share = (ages - 0.5 - earlier)[:, None, None]
    low, high = (rates.intensities[:, :, :, earlier + step] for step in (0, 1))
    forces = low * np.divide(high, low, out=np.ones_like(low), where=low > 0) ** share
    slopes = np.diff(forces, axis=3) * 12
    smooth = replace(rates, ages=ages, intensities=forces[:, :, :, :-1].copy(), slopes=slopes)
    return _assuming(book, transitions=smooth)


def _without_recovery(book: Book) -> Book:
    return _scaled(book, np.triu(np.ones((5, 5)))[None, None])


def _by_cause(book: Book) -> Book:
    waits = {"accident": 0, "illness": 12, "dementia": 36}
    book = _selling(book, cover={"waiting_months": waits, "refund_premiums": True})
    return _assuming(book, causes={"accident": 0.1, "illness": 0.55, "dementia": 0.35})


def _lapsing(book: Book) -> Book:
    return _assuming(book, lapse=Lapse(rates=(0.08, 0.06, 0.05, 0.04, 0.03)))


def _paid_up(book: Book) -> Book:
    terms = {"scale": [[8, 0.25], [10, 0.3], [30, 0.7]], "states": ["grade3"], "indexed": False}
    return _selling(_lapsing(book), paid_up=terms)


def _surrender(book: Book) -> Book:
    return _selling(
        _lapsing(book), surrender={"paid": True, "premium_share": [[2, 0.3], [10, 0.8]]}
    )


def _indexed(book: Book) -> Book:
    rise = {"indexation": 0.02}
    return _selling(book, premium=rise, annuity=rise, lump_sum=rise)


def _frequencies(book: Book) -> Book:
    frequencies = np.random.default_rng(6).choice([1, 2, 4, 12], book.policies.height)
    return _selling(_holding(book, premium_frequency=frequencies), annuity={"frequency": 4})


_EXPENSES = Expenses(per_policy=30, premium_share=0.05, annuity_share=0.02, inflation=0.02)
_MORE_EXPENSES = {"per_claim": 400, "in_claim": 120, "first_year_share": 0.4}
_TARIFF = [[age, round(100 * 1.04 ** (age - 20))] for age in range(20, 91, 5)]
TERMS: dict[str, Term] = {
    "no recovery": _without_recovery,
    "duration": _by_duration,
    "generations": _generational,
    "smooth": _smooth,
    "curve": partial(_assuming, curve=CURVE),
    "lapses": _lapsing,
    "expenses": partial(_assuming, expenses=_EXPENSES),
    "claim expenses": partial(_assuming, expenses=_EXPENSES.model_copy(update=_MORE_EXPENSES)),
    "deferred": lambda book: _selling(_dated_claims(book), annuity={"deferred_months": 3}),
    "maximum": lambda book: _selling(_dated_claims(book), annuity={"max_months": 60}),
    "waiting": partial(_selling, cover={"waiting_months": 12}),
    "causes": _by_cause,
    "once": partial(_selling, lump_sum={"once": True}),
    "premium end": lambda book: _holding(book, premium_end_date=_anniversary(book, 3, 25)),
    "cover end": lambda book: _holding(book, cover_end_date=_anniversary(book, 4, 40)),
    "end date": lambda book: _holding(book, end_date=_anniversary(book, 5, 40)),
    "indexation": _indexed,
    "claim indexation": lambda book: _selling(
        _dated_claims(book), annuity={"claim_indexation": 0.015}
    ),
    "tariff": partial(_selling, premium={"tariff": _TARIFF}),
    "revisions": partial(
        _selling, premium={"revisions": [{"from": date(2028, 1, 1), "factor": 1.1}]}
    ),
    "paid-up": _paid_up,
    "surrender": _surrender,
    "frequencies": _frequencies,
}


def with_terms(names: Iterable[str], count: int, first: int = 0) -> Book:
    """The plain book with some of the `TERMS`."""
    chosen = [term for name, term in TERMS.items() if name in set(names)]
    return reduce(lambda book, term: term(book), chosen, plain(count, first))


def random_terms(seed: int) -> tuple[str, ...]:
    """From a third to three quarters of the `TERMS`, on average."""
    random = np.random.default_rng(seed)
    share = random.uniform(0.33, 0.75)
    return tuple(name for name in TERMS if random.random() < share)


def realistic(count: int, first: int = 0) -> Book:
    """Four products as they are sold, on a generational basis by duration and a curve."""
    basis = ("duration", "generations", "curve", "lapses", "claim expenses")
    products = {
        "french": ("causes", "deferred", "indexation", "claim indexation", "paid-up", "revisions"),
        "age-rated": ("waiting", "deferred", "tariff", "cover end"),
        "limited": ("waiting", "deferred", "maximum", "indexation", "premium end", "surrender"),
        "term": ("once", "end date"),
    }
    book, parts, sold = with_terms(basis, count, first), [], {}
    for number, (name, terms) in enumerate(products.items()):
        part = replace(book, policies=book.policies[number :: len(products)])
        part = reduce(lambda part, term: TERMS[term](part), terms, part)
        parts.append(part.policies.with_columns(product=pl.lit(name)))
        sold[name] = part.products[NAME].model_copy(update={"name": name})
    policies = pl.concat(parts, how="diagonal").sort("policy_id")
    return Book(policies, sold, _by_cause(book).basis)


def varied(count: int) -> Book:
    """50 products, 20 technical rates and 5 medical loadings, each drawn apart from the others."""
    book, random, products = plain(count), np.random.default_rng(1), {}
    for number in range(50):
        premium = {"frequency": (12, 12, 4, 2, 1)[number % 5]}
        annuity = {"multiple": MULTIPLES | {"grade1": 0.2 + number / 100}}
        product = _selling(book, premium=premium, annuity=annuity).products[NAME]
        changes = {"name": f"{NAME}-{number}"} | ({} if number % 2 else {"lump_sum": None})
        products[changes["name"]] = product.model_copy(update=changes)
    policies = book.policies.with_columns(
        product=random.choice(list(products), count),
        technical_rate=random.choice(np.linspace(0.005, 0.0335, 20), count),
        medical_loading=random.choice(np.linspace(0, 1, 5), count),
    )
    return Book(policies, products, book.basis)


def annual(count: int) -> Book:
    """The plain book in the yearly matrix model."""
    return _assuming(plain(count), time=Time.ANNUAL)


_USUAL = ("curve", "lapses", "expenses")
_DEFERRED = (*_USUAL, "deferred")
#: Each rung after the third is the third with one change.
LADDER = {
    "plain": (),
    "curve, select lapses and expenses": _USUAL,
    "deferred period": _DEFERRED,
    "lump sum paid once": (*_DEFERRED, "once"),
    "end of cover": (*_DEFERRED, "cover end"),
    "end date": (*_DEFERRED, "end date"),
    "indexed": (*_DEFERRED, "indexation"),
    "log-linear rates": (*_DEFERRED, "smooth"),
    "rates by duration": (*_DEFERRED, "duration"),
}
RANDOM = {f"random {seed}": random_terms(seed) for seed in range(1, RANDOM_BOOKS + 1)}
MARKET = ("lapses", "expenses", "deferred", "maximum", "waiting", "indexation")
BOOKS: dict[str, Callable[[int], Book]] = {
    **{name: partial(with_terms, terms) for name, terms in (LADDER | RANDOM).items()},
    "market": partial(with_terms, MARKET),
    "realistic": realistic,
    "varied": varied,
    "annual": annual,
}
