"""Draws a synthetic basis, product and policies, which crowd around the awkward dates."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from tests.reference.annual import age_at_issue
from tests.reference.dates import add_months
from tests.reference.simple import transitions_of
from valuation.model.basis import AgeRule, Basis, Expenses, Lapse, Phase, Time
from valuation.model.curve import Curve
from valuation.model.product import Product
from valuation.model.states import DEAD, SEXES

DATES = (
    *(date(2025, 12, 31), date(2024, 2, 29), date(2026, 2, 28), date(2026, 6, 30)),
    *(date(2027, 3, 1), date(2025, 8, 17), date(2028, 1, 30)),
)


def months_after(day, months):
    return add_months(day, months).item()


class Draw:
    def __init__(self, seed, terms, time, years, states):
        self.rng = np.random.default_rng(seed)
        self.terms, self.time, self.years = terms, time, years
        self.annual = time is Time.ANNUAL
        self.date = self.pick(*DATES)
        self.limiting_age = self.pick(100, 105, 110, 120)
        count = self.pick(1, 2, 2, 3, 4, 4, 5, 6) if not terms else self.pick(2, 2, 3, 4, 4, 5, 6)
        count = min(count, states // (2 if "once" in terms else 1))
        self.living = ("active", *(f"grade{n}" for n in range(1, count)))
        # A mild grade may pay nothing, and with one living state the annuity is a life annuity.
        self.claims = self.living[self.pick(1, 1, 2) if count > 2 else count - 1 :]

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def some_states(self):
        return self.pick(None, self.living[:1], self.living[-1:], self.living[:2])

    def near(self, day):
        return day + timedelta(self.pick(0, 0, 0, -1, 1, self.between(-20, 20)))

    def basis(self):
        rng, terms = self.rng, self.terms
        transitions = self.transitions()
        basis = Basis("synthetic", transitions, Curve.flat(self.pick(0, 0.01, 0.03, 0.06, -0.005)))
        changes = {"time": self.time, "age_rule": self.pick(*AgeRule)}
        if "curve" in terms:
            maturities = self.pick((1, 2, 3, 5, 10, 20), (0.25, 0.5, 1, 7.5), tuple(range(1, 61)))
            spots = rng.uniform(0, 0.04) + np.cumsum(
                rng.normal(0, 0.004, len(maturities)) / maturities
            )
            changes["curve"] = Curve(maturities=maturities, spots=tuple(spots))
        if "lapses" in terms:
            changes["lapse"] = Lapse(rates=tuple(rng.uniform(0, 0.25, self.pick(1, 3, 10))))
        if "expenses" in terms:
            changes["expenses"] = Expenses(
                per_policy=self.pick(30, 400),
                premium_share=0.05,
                annuity_share=0.02,
                inflation=self.pick(0, 0.02, 0.07),
            )
        if "phases" in terms:
            starts = self.pick((1.0,), (0.0, 1.0), (0.5, 3.0))
            changes["phases"] = tuple(Phase(start, self.shocked(transitions)) for start in starts)
        return replace(basis, **changes)

    def transitions(self):
        rng, terms, size = self.rng, self.terms, len(self.living) + 1
        cells_a_year = self.cells_a_year()
        first_age = max(self.limiting_age - self.years - 15, 0)
        ages = np.arange(first_age * cells_a_year, self.limiting_age * cells_a_year + 1)
        ages = ages / cells_a_year

        # Gompertz laws, roughened, which reach `top` at the limiting age.
        top = np.triu(rng.uniform(0.05, 0.15 if self.annual else 1.0, (size, size)), 1)
        top[:-1, -1] = np.sort(rng.uniform(0.4, 2.0, size - 1))
        years_left = (self.limiting_age - ages)[:, None, None]
        rates = top * np.exp(-rng.uniform(0.05, 0.11, (size, size)) * years_left)
        if "recovery" in terms:
            rates[:, :-1] += np.tril(rng.uniform(0, self.pick(0.1, 0.8), (size - 1, size)), -1)
        rates = rates * rng.uniform(0.85, 1.15, (len(SEXES), 1, 1, *rates.shape))
        if "steep" in terms:
            rates[..., -1] += 48 * np.exp(
                -self.pick(0.4, 1.5) * np.maximum(years_left[..., 0] - 1, 0)
            )
            rates[..., -1, :] = 0

        first_year, durations = None, np.zeros(1)
        if "generational" in terms:
            first_year = self.date.year - 3
            years = np.arange(self.pick(8, 40))[:, None, None, None, None]
            rates = rates * np.exp(-rng.uniform(-0.01, 0.03, (size, size)) * years)
        if "bands" in terms:
            durations = np.array(self.band_starts())
            factors = np.ones((len(durations), 1, size, size))
            claims = [self.living.index(state) for state in self.claims]
            factors[:-1, :, claims] = rng.uniform(
                0.7, 3, (len(durations) - 1, 1, len(claims), size)
            )
            rates = np.minimum(rates * factors, 50)
        slopes = np.diff(rates, axis=3) * cells_a_year if "slopes" in terms else None
        return transitions_of(
            self.living, ages, rates[:, :, :, :-1], slopes, first_year, durations, self.annual
        )

    def cells_a_year(self):
        return 1 if self.annual else self.pick(1, 1, 1, 2, 12)

    def band_starts(self):
        return self.pick((0, 1.0), (0, 0.25, 1), (0, 1.0, 2))

    def shocked(self, base):
        factors = self.rng.uniform(0.7, 1.35, base.intensities.shape[-2:])
        slopes = None if base.slopes is None else base.slopes * factors
        rates = base.intensities * factors
        return transitions_of(
            self.living, base.ages, rates, slopes, base.first_year, base.durations, self.annual
        )

    def frequency(self):
        if "continuous" in self.terms and self.chance(0.7):
            return "continuous"
        return self.pick(1, 2, 4, 12) if "frequencies" in self.terms else None

    def growth(self):
        return self.pick(0, 0.02, 0.05, 0.1, -0.02) if "indexation" in self.terms else 0

    def waiting_months(self):
        return self.pick(12, 24, 36) if self.annual else self.pick(1, 3, 6, 12, 18, 36)

    def product(self):
        return Product(name="synthetic", **self.sections())

    def sections(self):
        terms = self.terms
        steps = {
            left: {to: self.pick(0.5, 1, 2) for to in self.living[n + 1 :] if to in self.claims}
            for n, left in enumerate(self.living)
        }
        sections = {
            "premium": {
                "states": self.pick(None, None, self.living[:2]),
                "frequency": self.frequency(),
                "indexation": self.growth(),
            },
            "annuity": {
                "multiple": {state: self.pick(0.25, 0.5, 1) for state in self.claims},
                "frequency": self.frequency(),
                "timing": "advance" if "advance" in terms else "arrears",
                "indexation": self.growth(),
                "deferred_months": self.pick(1, 3, 6, 12) if "deferred" in terms else 0,
                "max_months": self.pick(1, 6, 12, 24, 60) if "maximum" in terms else None,
            },
            "lump_sum": {"multiple": steps, "once": "once" in terms, "indexation": self.growth()},
            "death_benefit": {"states": self.some_states(), "indexation": self.growth()},
            "maturity": {"states": self.some_states()} if "maturity" in terms else None,
            "cover": {
                "waiting_months": self.waiting_months() if terms & {"waiting", "refund"} else 0,
                "refund_premiums": "refund" in terms,
                "medical_loading": self.pick(0.25, 0.5) if "medical_loading" in terms else 0,
            },
            "technical_rate": self.pick(None, 0.02) if "technical_rate" in terms else None,
        }
        if "no_annuity" in terms:
            del sections["annuity"]
        return sections

    def policy(self, number, basis, product):
        birth, issue = self.birth_and_issue(basis)
        state = self.pick("active", self.pick(*self.living)) if self.chance(0.98) else DEAD
        policy = {
            "policy_id": f"P{number:04}",
            "product": product.name,
            "sex": self.pick(*SEXES),
            "birth_date": birth,
            "issue_date": issue,
            "state": state,
        }
        policy |= self.amounts(product) | self.end_dates(birth, issue) | self.own_terms(product)
        if state in self.claims or f"annuity_{state}" in policy:
            policy["claim_date"] = self.claim_date(policy, product)
        return policy

    def birth_and_issue(self, basis):
        """Often a day or a month from the limiting age, at a month's end, or on a due date."""
        days_left = self.pick(self.between(0, 45), self.between(0, 800), *self.lifetimes())
        birth = months_after(self.date + timedelta(days_left), -12 * self.limiting_age)
        months_ago = self.pick(self.between(0, 14), self.between(0, 40), self.between(0, 140))
        issue = months_after(self.date, -months_ago) - timedelta(self.pick(0, self.between(0, 30)))
        leap_day = date(2024 - 4 * self.between(0, 2), 2, 29)
        month_end = issue.replace(day=1) - timedelta(self.pick(1, 1, 2, 3))
        issue = self.pick(issue, issue, issue, month_end, month_end, leap_day)
        on_a_due_date = months_after(issue, 12 * (birth.year - issue.year) + self.pick(0, 0, 3, 6))
        leap_birth = date(birth.year + 4 - birth.year % 4, 2, 28) + timedelta(1)
        birth = self.pick(birth, birth, birth, on_a_due_date, leap_birth)
        if self.limit(birth, issue, basis.age_rule) < self.date:
            return self.birth_and_issue(basis)
        return birth, issue

    def lifetimes(self):
        return [self.between(0, 365 * self.years) for _ in range(3)]

    def limit(self, birth, issue, age_rule):
        """The date on which the life reaches the limiting age."""
        birthday = months_after(birth, 12 * self.limiting_age)
        if not self.annual:
            return birthday
        years = self.limiting_age - age_at_issue(birth, issue, age_rule)
        return min(months_after(issue, 12 * years), birthday)

    def amounts(self, product):
        """Often one amount alone, so that a large one cannot hide the error in another."""
        sizes = {"premium": 3e3, "annuity": 2e4, "lump_sum": 2e4, "death_benefit": 1e4}
        if "maturity" in self.terms:
            sizes["maturity_benefit"] = 2e4
        chosen = self.pick(sizes, sizes, ["annuity"], [self.pick(*sizes)], ["premium", "annuity"])
        amounts = {column: round(sizes[column] * self.rng.uniform(0.2, 2), 2) for column in chosen}
        if "state_annuities" in self.terms and product.annuity and self.chance(0.7):
            amounts[f"annuity_{self.pick(*self.living[1:])}"] = self.pick(500.0, 30_000.0)
        return amounts

    def end_dates(self, birth, issue):
        def ahead(on_anniversary):
            months = 12 * (self.date.year - issue.year) + self.date.month - issue.month
            months += self.pick(self.between(0, 3), self.between(0, 30), self.between(0, 240))
            if on_anniversary:
                return months_after(issue, 12 * (months // 12 + 1))
            birthday = months_after(birth, 12 * self.limiting_age)
            day = self.near(months_after(issue, months)) if self.chance(0.9) else birthday
            return max(day, issue + timedelta(1))

        dates = {}
        if self.chance(0.4):
            dates["premium_end_date"] = ahead(self.chance(0.5))
        if self.chance(0.8 if "maturity" in self.terms else 0.35):
            dates["end_date"] = ahead(self.annual or self.chance(0.3))
        if "cover_end" in self.terms and self.chance(0.8):
            past = months_after(issue, 12)
            day = ahead(self.annual or self.chance(0.3))
            dates["cover_end_date"] = self.pick(day, day, day, past, dates.get("end_date", day))
        return dates

    def own_terms(self, product):
        terms, offered = self.terms, {}
        if "medical_loading" in terms:
            highest = 0.6 if self.annual else 3
            offered["medical_loading"] = self.pick(0.0, -0.3, self.rng.uniform(0, highest))
        if "technical_rate" in terms:
            offered["technical_rate"] = self.pick(0.0, self.rng.uniform(-0.01, 0.07))
        if "once" in terms:
            offered["lump_sum_paid"] = self.chance(0.5)
        if "overrides" in terms:
            offered |= {
                "waiting_months": self.pick(0, self.waiting_months()),
                "refund_premiums": self.chance(0.5),
                "premium_indexation": self.pick(0.0, 0.03),
                "lump_sum_once": self.chance(0.5),
            }
            if product.annuity:
                offered["indexation"] = self.pick(0.0, self.rng.uniform(0, 0.06))
            if product.annuity and not self.annual:
                offered |= {
                    "deferred_months": self.pick(0, 2, 6),
                    "max_months": self.pick(3, 18),
                    "premium_frequency": self.pick(1, 2, 4, 12),
                    "annuity_frequency": self.pick(1, 2, 4, 12),
                }
        share = 0.4 if "overrides" in terms else 0.7
        return {column: value for column, value in offered.items() if self.chance(share)}

    def claim_date(self, policy, product):
        """Often such that the deferred period, the benefit or a band ends about now."""
        terms = (product.annuity.model_dump() if product.annuity else {}) | policy
        deferred = terms.get("deferred_months", 0)
        edge = self.pick(
            deferred, deferred + (terms.get("max_months") or 0), 12, self.between(0, 70)
        )
        anchor = self.pick(self.date, self.date.replace(day=min(policy["issue_date"].day, 28)))
        day = self.near(months_after(anchor, self.between(0, 2) - edge))
        return min(max(day, policy["issue_date"]), self.date)
