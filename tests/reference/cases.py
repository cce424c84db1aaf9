"""Seeded synthetic cases, by the terms that they have."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from tests.reference.ordinary import OrdinaryDraw
from tests.reference.simple import frame
from tests.reference.sold_terms import SoldDraw
from tests.reference.solver import solve
from valuation.model.basis import Basis, Time
from valuation.model.product import Product

CONTINUOUS_ONLY = (
    *("continuous", "frequencies", "slopes", "deferred", "maximum", "bands", "short_bands"),
    # In annual time the first year's only premium is past by the end of the day of issue.
    *("month_ends", "first_year_share"),
)
ANNUAL_TERMS = (
    *("recovery", "steep", "generational", "phases", "curve", "lapses", "expenses"),
    *("advance", "indexation", "waiting", "refund", "once", "maturity", "cover_end"),
    *("state_annuities", "medical_loading", "technical_rate", "no_annuity", "overrides"),
    *("paid_up", "paid_up_level", "paid_up_states", "paid_up_keeps", "paid_up_share"),
    *("already_paid_up", "surrender", "surrender_share", "tariff", "revisions", "premiums_paid"),
    *("causes", "claim_indexation", "claim_expenses", "product_expenses", "falling_curve", "young"),
)
TERMS = ANNUAL_TERMS + CONTINUOUS_ONLY


@dataclass(frozen=True)
class Case:
    policies: list[dict]
    product: Product
    basis: Basis
    date: date

    @property
    def arguments(self):
        """As the engine's functions take them."""
        return frame(self.policies), {self.product.name: self.product}, self.basis, self.date

    def solve(self):
        """(policy, 3): the reference's benefits, expenses and premiums."""
        return np.array([solve(one, self.product, self.basis, self.date) for one in self.policies])

    def tolerance(self, policy):
        """The accuracy promised, as a share of the three present values' sum."""
        terms = self.product.annuity.model_dump() if self.product.annuity else {}
        terms |= {column: value for column, value in policy.items() if value is not None}
        has_bands = len(self.basis.transitions.durations) > 1
        return (
            2e-3 if has_bands or terms.get("deferred_months") or terms.get("max_months") else 5e-4
        )


def random_terms(seed, time=Time.CONTINUOUS):
    """Some of the terms that have a meaning in `time`. "young" is slow, so it must be asked for."""
    rng = np.random.default_rng([seed, 1])
    share = rng.uniform(0.15, 0.6)
    offered = ANNUAL_TERMS if time is Time.ANNUAL else TERMS
    terms = {term for term in offered if rng.random() < share} - {"young"}
    if time is Time.ANNUAL and "medical_loading" in terms:
        # Nobody stays a whole year at the steepest rates, so a loading has nothing to take from.
        terms.discard("steep")
    return terms


def random_case(seed, terms, time=Time.CONTINUOUS, policies=6, years=25, states=4):
    """Policies with the named `terms`, on lives within `years` of the limiting age.

    A lump sum paid once counts twice towards the most living `states`.
    """
    return _drawn(SoldDraw(seed, set(terms), time, years, states), policies)


def ordinary_case(seed, terms, policies=6, states=4):
    """As `random_case`, in continuous time, on lives of 40 to 85 with years of cover left."""
    return _drawn(OrdinaryDraw(seed, set(terms), states), policies)


def _drawn(draw, policies):
    basis, product = draw.basis(), draw.product()
    return Case(
        [draw.policy(n, basis, product) for n in range(policies)], product, basis, draw.date
    )
