"""Draws the terms of contracts as they are sold, and the bases and dates that are hard to value.

Nothing here takes a random number unless its term is asked for, so that a seed's case does not
change when a term is added.
"""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from tests.reference.dates import YEAR
from tests.reference.draws import Draw, months_after
from valuation.model.basis import Expenses
from valuation.model.curve import Curve
from valuation.model.states import SEXES

#: What each term needs beside it, if it is to have any effect.
NEEDS = {
    "paid_up": {"lapses"},
    "paid_up_level": {"paid_up", "lapses", "indexation"},
    "paid_up_states": {"paid_up", "lapses"},
    "paid_up_keeps": {"paid_up", "lapses"},
    "paid_up_share": {"paid_up", "lapses"},
    "already_paid_up": {"paid_up", "lapses"},
    "surrender": {"lapses"},
    "surrender_share": {"surrender", "lapses"},
    "premiums_paid": {"refund"},
    "claim_indexation": {"indexation"},
    "first_year_share": {"expenses"},
    "product_expenses": {"expenses"},
    "short_bands": {"bands"},
}
CAUSES = ("accident", "illness", "dementia")
YOUNGEST = 20


class SoldDraw(Draw):
    def __init__(self, seed, terms, time, years, states):
        terms = terms.union(*(NEEDS.get(term, ()) for term in terms))
        if "young" in terms:
            # The solver holds a matrix for each day of a century.
            states = min(states, 4)
        super().__init__(seed, terms, time, years, states)
        if "young" in terms:
            self.years = self.limiting_age - YOUNGEST

    def cells_a_year(self):
        return 1 if "young" in self.terms else super().cells_a_year()

    def band_starts(self):
        if "short_bands" not in self.terms:
            return super().band_starts()
        return np.array(self.pick((0, 7), (0, 3, 30), (0, 14, 28), (0, 7, YEAR))) / YEAR

    def basis(self):
        basis, terms = super().basis(), self.terms
        changes = {"expenses": Expenses(**basis.expenses.model_dump() | self.expenses())}
        if "falling_curve" in terms:
            spots = self.pick((0.09, 0.05, 0.03, 0.02), (0.2, 0.12, 0.05, 0.02), (0.06, 0.03, 0, 0))
            changes["curve"] = Curve(maturities=(1, 2, 5, 10), spots=spots)
        if "paid_up_share" in terms:
            share = self.pick(0.0, 0.3, 0.6, 0.6, 0.9)
            changes["lapse"] = basis.lapse.model_copy(update={"paid_up_share": share})
        if "causes" in terms:
            changes["causes"] = dict(zip(CAUSES, self.rng.dirichlet([2] * 3).tolist(), strict=True))
        return replace(basis, **changes)

    def expenses(self):
        terms, keys = self.terms, {}
        if "claim_expenses" in terms:
            keys |= self.pick(
                {"per_claim": 400}, {"in_claim": 900}, {"per_claim": 4e3, "in_claim": 120}
            )
            keys |= {"inflation": self.pick(0, 0.02, 0.07), "acquisition": 150}
        if "first_year_share" in terms:
            keys["first_year_share"] = self.pick(0.0, 0.4, 1.1)
        if "product_expenses" in terms:
            own = {"premium_share": 0.1, "annuity_share": 0, "inflation": 0.04, "per_claim": 700}
            own = {key: value for key, value in own.items() if self.chance(0.5)}
            keys["products"] = {"synthetic": own | {"per_policy": 45}, "other": {"in_claim": 9e3}}
        return keys

    def sections(self):
        sections, terms = super().sections(), self.terms
        if "tariff" in terms:
            by_sex = {sex: self.tariff() for sex in SEXES}
            sections["premium"]["tariff"] = self.pick(by_sex, self.tariff())
        if "revisions" in terms:
            sections["premium"]["revisions"] = [self.revision() for _ in range(self.between(2, 4))]
        if "causes" in terms:
            waits = (self.pick(0, 0, self.waiting_months()), self.waiting_months(), 36)
            sections["cover"]["waiting_months"] = dict(zip(CAUSES, waits, strict=True))
        if "claim_indexation" in terms and "annuity" in sections:
            sections["annuity"]["claim_indexation"] = self.pick(0.0, 0.015, 0.04, 0.08)
        if "month_ends" in terms and "annuity" in sections:
            sections["annuity"] |= {
                "frequency": self.pick(1, 1, 4),
                "deferred_months": self.pick(0, 1, 1, 2, 3, 6),
                "max_months": self.pick(1, 1, 2, 3, 6),
            }
        if "surrender" in terms:
            sections["surrender"] = self.surrender()
        if "paid_up" in terms:
            sections["paid_up"] = self.paid_up("annuity" in sections)
        return sections

    def tariff(self):
        """From an age below any at issue, in steps that may stop short of the limiting age."""
        first = max(self.limiting_age - self.years - 20, 0)
        last = self.limiting_age - self.pick(0, 0, 4)
        ages = range(first, last, self.pick(1, 5, 5))
        rises = self.rng.uniform(0.98, 1.1, len(ages)) ** ages.step
        return list(zip(ages, (100 * rises.cumprod()).round(2).tolist(), strict=True))

    def revision(self):
        months = self.pick(self.between(-30, 12), self.between(0, 60), 12 * self.between(-1, 3))
        day = months_after(self.date, months) + timedelta(self.pick(0, 0, 1))
        return {"from": day, "factor": self.pick(0.9, 1.1, 1.25)}

    def scale(self):
        first = self.pick(0, 1, 2, 3, 8)
        years = (first, first + self.pick(1, 2, 4), first + self.pick(6, 22))
        shares = (self.pick(0, 0.1, 0.25), self.pick(0.3, 0.5), self.pick(0.7, 1))
        return list(zip(years, shares, strict=True))

    def surrender(self):
        keys = {"paid": True, "states": self.pick(None, self.some_states())}
        if "surrender_share" in self.terms:
            return keys | {"premium_share": self.scale()}
        return keys | {"value": self.pick(0, 2e3), "indexation": self.pick(0, 0.02, -0.05)}

    def paid_up(self, has_annuity):
        keeps = ["annuity" if has_annuity else "lump_sum"]
        if "paid_up_keeps" in self.terms:
            others = self.pick(["lump_sum"], ["death_benefit"], ["lump_sum", "death_benefit"])
            keeps = list(dict.fromkeys(self.pick(keeps, keeps, []) + others))
        keys = {"scale": self.scale(), "keeps": keeps, "indexed": "paid_up_level" not in self.terms}
        if "paid_up_states" in self.terms and "annuity" in keeps:
            keys["states"] = self.pick(self.claims[-1:], self.claims[-1:], self.claims[:1])
        return keys

    def birth_and_issue(self, basis):
        birth, issue = super().birth_and_issue(basis)
        if "young" in self.terms and self.chance(0.6):
            birth = self.date - timedelta(self.between(366 * YOUNGEST, 365 * 40))
        if "first_year_share" in self.terms and self.chance(0.5):
            issue = self.date - timedelta(self.pick(0, self.between(0, 370)))
        if "month_ends" in self.terms:
            # The 29th, 30th or 31st of an earlier month, where it has one.
            month_end = issue.replace(day=1) - timedelta(1)
            issue = month_end.replace(day=min(self.pick(29, 30, 31, 31), month_end.day))
        if self.limit(birth, issue, basis.age_rule) < self.date:
            return self.birth_and_issue(basis)
        return birth, issue

    def policy(self, number, basis, product):
        policy, terms = super().policy(number, basis, product), self.terms
        if "surrender" in terms and self.chance(0.7):
            policy["surrender_value"] = round(self.rng.uniform(0, 2e4), 2)
        if "premiums_paid" in terms and self.chance(0.7):
            policy["premiums_paid"] = round(self.rng.uniform(0, 3e4), 2)
        if "already_paid_up" in terms and self.chance(0.6):
            latest = policy.get("claim_date", self.date)
            days = self.pick(0, self.between(0, (latest - policy["issue_date"]).days))
            policy["paid_up_date"] = latest - timedelta(days)
            policy.pop("premium", None)
        return policy
