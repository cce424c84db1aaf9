"""A synthetic portfolio, for demonstrations, tests and benchmarks. It describes nobody."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from valuation.errors import InputError
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.product import Product
from valuation.model.states import StateSpace

DEMO_PRODUCTS = ("renta", "capital", "integral")
DEMO_STATES = StateSpace()
CHUNK_ROWS = 250_000

_CHANNELS = {"bank": 0.45, "agent": 0.3, "broker": 0.15, "direct": 0.1}
_REGIONS = {
    "Andalucía": 0.2,
    "Cataluña": 0.22,
    "Madrid": 0.24,
    "Valencia": 0.13,
    "Galicia": 0.08,
    "País Vasco": 0.07,
    "Aragón": 0.06,
}
_GRADES = {"grade1": 0.35, "grade2": 0.35, "grade3": 0.3}
_PAYMENTS = {"level": 0.65, "limited": 0.2, "single": 0.15}
# Premiums and terms end at these ages, or `_SHORTEST_TERM` years after issue if that is later.
_LIMITED_PREMIUM_AGE, _TERM_AGE, _SHORTEST_TERM = 65, 85, 10
_SHARE_WITH_A_TERM = 0.12


@dataclass(frozen=True)
class _Benefit:
    """An amount in steps of `step`, and its rough single premium per unit by age at issue."""

    least: int
    most: int
    step: int
    not_in: tuple[str, ...]
    cost: tuple[float, ...]


_TARIFF_AGES = (30, 45, 60, 75)
_YEARS_OF_PREMIUMS = (27.0, 22.0, 16.0, 9.5)
_DISCOUNT = 0.97
_COST_WITH_A_TERM = 0.5
# The costs suit the demo's basis. A product that is not named has every benefit.
_BENEFITS = {
    "annuity": _Benefit(6000, 24000, 600, ("capital",), (0.6, 0.8, 0.95, 0.9)),
    "lump_sum": _Benefit(3000, 15000, 500, ("renta",), (0.25, 0.35, 0.5, 0.6)),
    "death_benefit": _Benefit(2000, 10000, 500, ("renta", "integral"), (0.25, 0.35, 0.5, 0.7)),
}


def generate_policies(
    count: int,
    date: date,
    seed: int,
    products: Sequence[str | Product] = DEMO_PRODUCTS,
    states: StateSpace = DEMO_STATES,
) -> pl.DataFrame:
    """`count` synthetic policies in force at `date`. The same arguments give the same policies.

    A policy of a `Product` has only the amounts that it has sections for.
    """
    return pl.concat(policy_batches(count, date, seed, products, states))


def policy_batches(
    count: int,
    date: date,
    seed: int,
    products: Sequence[str | Product] = DEMO_PRODUCTS,
    states: StateSpace = DEMO_STATES,
) -> Iterator[pl.DataFrame]:
    """The policies of `generate_policies`, in bounded memory."""
    if count < 1 or seed < 0 or not products:
        raise InputError.of(
            "no portfolio can be generated so",
            "Ask for one policy or more, of one product or more, with a seed of 0 or more",
        )
    for first in range(0, count, CHUNK_ROWS):
        random = np.random.default_rng([seed, first])
        numbers = range(first + 1, min(first + CHUNK_ROWS, count) + 1)
        yield _batch(numbers, date, products, states, random)


def _has(product: str | Product, amount: str) -> bool:
    if isinstance(product, Product):
        return product.uses(amount)
    return amount not in _BENEFITS or product not in _BENEFITS[amount].not_in


def _claim_shares(states: StateSpace) -> Mapping[str, float]:
    """The share of claims in each state. With one living state, nobody leaves it."""
    others = states.living[1:] or states.living
    return _GRADES if states == DEMO_STATES else dict.fromkeys(others, 1 / len(others))


def _batch(
    numbers: range,
    date: date,
    products: Sequence[str | Product],
    states: StateSpace,
    random: np.random.Generator,
) -> pl.DataFrame:
    size = len(numbers)

    def pick(shares: Mapping[str, float]) -> pl.Series:
        chosen = random.choice(len(shares), size, p=list(shares.values()))
        return pl.Series(list(shares)).gather(chosen)

    def years_ago(years: FloatArray) -> pl.Expr:
        return pl.lit(date) - pl.duration(days=pl.lit((years * DAYS_A_YEAR).astype(np.int64)))

    age = 31 + 61 * random.beta(2.4, 2.6, size)
    # Cover is sold from 30 to 75, and has been for 25 years.
    in_force = random.uniform(np.maximum(age - 75, 0), np.minimum(age - 30, 25))
    issue_age = age - in_force
    # No claim starts in a policy's first year, which is the usual waiting period.
    claim_years = np.minimum(random.exponential(3, size), (in_force - 1) * random.random(size))
    claims = (random.random(size) < 0.003 * np.exp(0.088 * (age - 40))) & (claim_years > 0)
    claims &= len(states.living) > 1
    payment = pick(_PAYMENTS)
    premium_years = np.maximum(np.ceil(_LIMITED_PREMIUM_AGE - issue_age), _SHORTEST_TERM)
    term = np.maximum(np.ceil(_TERM_AGE - issue_age), _SHORTEST_TERM)
    has_term = (random.random(size) < _SHARE_WITH_A_TERM) & (term > in_force + 0.01)
    chosen = random.integers(len(products), size=size)
    names = [product if isinstance(product, str) else product.name for product in products]

    def offered(amount: str) -> BoolArray:
        return np.array([_has(product, amount) for product in products])[chosen]

    # An end date would cut an annuity off in mid-claim.
    has_term &= ~offered("annuity")
    amounts, single_premium = {}, np.zeros(size)
    for name, benefit in _BENEFITS.items():
        steps = random.integers(
            benefit.least // benefit.step, benefit.most // benefit.step + 1, size
        )
        amounts[name] = steps * float(benefit.step) * offered(name)
        cost = np.interp(issue_age, _TARIFF_AGES, benefit.cost)
        single_premium += amounts[name] * cost * np.where(has_term, _COST_WITH_A_TERM, 1)
    limited = (payment == "limited").to_numpy()
    for_life = np.interp(issue_age, _TARIFF_AGES, _YEARS_OF_PREMIUMS)
    certain = (1 - _DISCOUNT**premium_years) / (1 - _DISCOUNT)
    premium = single_premium / np.where(limited, np.minimum(certain, for_life) * 0.92, for_life)

    def after_issue(years: FloatArray) -> pl.Expr:
        return years_ago(in_force).dt.offset_by(pl.lit(years).cast(pl.Int64).cast(pl.String) + "y")

    number = pl.int_range(numbers.start, numbers.stop).cast(pl.String)
    return pl.DataFrame().select(
        policy_id="SYN-" + number.str.zfill(7),
        product=pl.Series(names).gather(chosen),
        sex=pick({"male": 0.46, "female": 0.54}),
        birth_date=years_ago(age),
        issue_date=years_ago(in_force),
        state=pl.when(pl.Series(claims))
        .then(pick(_claim_shares(states)))
        .otherwise(pl.lit(states.names[0])),
        premium=np.round(premium * (payment != "single").to_numpy() * offered("premium"), 2),
        **amounts,
        premium_end_date=pl.when(pl.Series(limited)).then(after_issue(premium_years)),
        end_date=pl.when(pl.Series(has_term)).then(after_issue(term)),
        claim_date=pl.when(pl.Series(claims)).then(years_ago(claim_years)),
        channel=pick(_CHANNELS),
        region=pick(_REGIONS),
        synthetic=pl.lit("yes"),
    )
