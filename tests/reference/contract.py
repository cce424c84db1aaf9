"""One policy's terms and amounts, with its own columns laid over its product's."""

import numpy as np

from tests.reference.dates import add_months, days_between, whole_months
from valuation.model.basis import Time
from valuation.model.curve import Curve
from valuation.model.product import Annuity, DeathBenefit, LumpSum, Premium, Timing
from valuation.model.states import SEXES

NEVER = 10**6
POLICY_YEARS = 150


def on_scale(scale, years):
    if not scale:
        return np.zeros(np.shape(years))
    return np.interp(years, *zip(*scale, strict=True), left=0)


class Contract:
    """Days count from the valuation date, and arrays go by status.

    A status is a living state. Where the lump sum is paid only once, each state makes two: one
    before it is paid and one after. Where a lapse may keep some cover, each of those has a paid-up
    twin. The terms of `days` are those that hold from the end of each day.
    """

    def __init__(self, policy, product, basis, date):
        self.policy = {column: value for column, value in policy.items() if value is not None}
        self.product, self.basis, self.date = product, basis, date
        self.birth, self.issue = policy["birth_date"], policy["issue_date"]
        self.sex = SEXES.index(policy["sex"])
        self.end, self.cover_end = self.day("end_date"), self.day("cover_end_date")
        self.premium_end = min(self.day("premium_end_date"), self.end, self.cover_end)
        self.anniversaries = self.after_issue(12 * np.arange(POLICY_YEARS))
        self.expenses = basis.expenses.of(product.name)
        self._read_terms(product)
        self._lay_out_statuses(product.lump_sum or LumpSum(multiple={}))
        self._read_amounts(product)
        self._read_premium_levels(product.premium or Premium())

    def _read_terms(self, product):
        own, usual = self.policy.get, 1 if self.basis.time is Time.ANNUAL else 12
        premium, annuity = product.premium or Premium(), product.annuity or Annuity(multiple={})
        self.premium_frequency = own("premium_frequency", premium.frequency or usual)
        self.annuity_frequency = own("annuity_frequency", annuity.frequency or usual)
        self.in_arrears = annuity.timing is Timing.ARREARS
        self.deferred_months = own("deferred_months", annuity.deferred_months)
        self.max_months = own("max_months", annuity.max_months)
        self.growth = {
            "annuity": own("indexation", annuity.indexation),
            "lump_sum": (product.lump_sum or LumpSum(multiple={})).indexation,
            "death_benefit": (product.death_benefit or DeathBenefit()).indexation,
        }
        self.growth_in_claim = dict(self.growth)
        if annuity.claim_indexation is not None:
            self.growth_in_claim["annuity"] = annuity.claim_indexation
        waits = own("waiting_months", product.cover.waiting_months)
        if isinstance(waits, dict):
            self.waits = [(waits[cause], share) for cause, share in self.basis.causes.items()]
        else:
            self.waits = [(waits, 1.0)]
        self.refunds = own("refund_premiums", product.cover.refund_premiums)
        self.medical_loading = own("medical_loading", product.cover.medical_loading)
        rate = own("technical_rate", product.technical_rate)
        self.curve = self.basis.curve if rate is None else Curve.flat(rate)

    def _lay_out_statuses(self, lump_sum):
        names, living = self.basis.states.names, len(self.basis.states.living)
        multiples = np.array(
            [[lump_sum.multiple.get(left, {}).get(to, 0.0) for to in names] for left in names]
        )
        once = self.policy.get("lump_sum_once", lump_sum.once)
        kinds = [False, True] if self.product.paid_up else [False]
        kinds = [True] if "paid_up_date" in self.policy else kinds
        axes = np.meshgrid(kinds, [False, True][: 1 + once], np.arange(living), indexing="ij")
        self.paid_up, paid, self.state = (axis.ravel() for axis in axes)

        between = multiples[np.ix_(self.state, self.state)]
        same_kind = self.paid_up[:, None] == self.paid_up
        self.routes = same_kind & ((paid[:, None] | (between > 0) & once) == paid)
        alike = (self.state[:, None] == self.state) & (paid[:, None] == paid)
        self.twins = alike & np.outer(~self.paid_up, self.paid_up)

        amount = self.policy.get("lump_sum", 0.0) * ~paid * self._has("lump_sum")
        self.lump_sums = amount[:, None] * between
        self.lump_sum_at_death = amount * multiples[self.state, -1]

        now = names.index(self.policy["state"])
        paid_now = once and self.policy.get("lump_sum_paid", multiples[:, now].any())
        self.status = now + living * paid_now

    def _has(self, benefit):
        """Whether each status has a benefit at all."""
        terms = self.product.paid_up
        return ~self.paid_up | (terms is not None and benefit in terms.keeps)

    def _read_amounts(self, product):
        own = self.policy.get
        names = np.array(self.basis.states.living)[self.state]

        def within(section, default_states):
            if section is None:
                return np.zeros(len(names), bool)
            return np.isin(names, default_states if section.states is None else section.states)

        def amounts(column, section, default_states):
            return own(column, 0.0) * within(section, default_states) * self._has(column)

        self.premium = amounts("premium", product.premium, names[:1])
        self.death_benefit = amounts("death_benefit", product.death_benefit, names)
        self.maturity_benefit = amounts("maturity_benefit", product.maturity, names)
        self.surrenders = within(product.surrender, names) & product.surrender.paid
        multiple = product.annuity.multiple if product.annuity else {}
        annuity = np.array(
            [own(f"annuity_{name}", own("annuity", 0.0) * multiple.get(name, 0)) for name in names]
        )
        covered = ~self.paid_up | within(product.paid_up, names)
        self.annuity = annuity * covered * self._has("annuity")
        self.claim = np.isin(names, list(product.claim_states)) | (annuity > 0)
        self.entries = ~self.claim[:, None] & self.claim

    def _read_premium_levels(self, premium):
        """Each policy year's premium, per 1 in this year. It is NaN below the tariff's ages."""
        growth = self.policy.get("premium_indexation", premium.indexation)
        levels = (1.0 + growth) ** np.arange(POLICY_YEARS)
        for revision in premium.revisions:
            levels[self.anniversaries >= days_between(self.date, revision.start)] *= revision.factor
        if tariff := premium.tariff_of(self.policy["sex"]):
            listed, rates = zip(*tariff, strict=True)
            days = add_months(self.issue, 12 * np.arange(POLICY_YEARS)).tolist()
            ages = [whole_months(self.birth, day) // 12 for day in days]
            levels *= np.array([np.nan, *rates])[np.searchsorted(listed, ages, side="right")]
        self.premium_levels = levels / levels[self.years_completed(0)]

    @property
    def has_ended(self):
        return self.end <= 0 or (self.cover_end <= 0 and not self.claim[self.status])

    @property
    def has_window(self):
        """Whether the annuity is paid for only a part of each claim."""
        return bool(self.deferred_months or self.max_months)

    def day(self, column):
        return int(days_between(self.date, self.policy[column])) if column in self.policy else NEVER

    def after_issue(self, months):
        return days_between(self.date, add_months(self.issue, months))

    def due_days(self, frequency):
        """Every due date from issue."""
        return self.after_issue(np.arange(0, 12 * POLICY_YEARS, 12 // frequency))

    def years_completed(self, days):
        return np.searchsorted(self.anniversaries, days, side="right") - 1

    def level(self, growth, days):
        """An indexed amount on each of `days`, per 1 on the valuation date."""
        return (1.0 + growth) ** (self.years_completed(days) - self.years_completed(0))

    def premium_level(self, days):
        due = (days < self.premium_end) & self.premium.any()
        return np.where(due, self.premium_levels[self.years_completed(days)], 0)

    def premiums_paid(self, moments):
        """The total paid by each moment, none of which is the end of a day."""
        continuous = self.premium_frequency == "continuous"
        if continuous:
            days, a_year = np.arange(self.anniversaries[0], int(max(moments)) + 2), 365.25
        else:
            days, a_year = self.due_days(self.premium_frequency), self.premium_frequency
        amounts = self.premium.max() * self.premium_level(days) / a_year
        if "premiums_paid" in self.policy:
            # The payment that starts on day 0 is still to come only if it is continuous.
            amounts = np.where(days >= (0 if continuous else 1), amounts, 0)
        totals = self.policy.get("premiums_paid", 0.0) + np.array([0, *np.cumsum(amounts)])
        if continuous:
            return np.interp(moments, days, totals[:-1])
        return totals[np.searchsorted(days, moments)]

    def uncovered_share(self, days):
        """The share of new claims whose wait is not over."""
        return sum(share * (days < self.after_issue(months)) for months, share in self.waits)

    def lapse_rates(self, days):
        rates = np.array(self.basis.lapse.rates)
        return rates[np.minimum(self.years_completed(days), len(rates) - 1)]

    def share_kept(self, days):
        terms = self.product.paid_up
        return on_scale(terms.scale if terms else (), self.years_completed(days))

    def lapsing(self, days):
        """(day, status), twice: the shares of the lapse rate that leave and that become paid-up."""
        paying = (days < self.premium_end)[:, None] & (self.premium > 0)
        may_surrender = self.product.surrender.paid & ~paying.any(axis=1) & (days < self.cover_end)
        surrendering = np.outer(may_surrender, ~self.claim & ~self.paid_up)
        staying = paying * (self.share_kept(days) > 0)[:, None] * self.basis.lapse.paid_up_share
        return (paying | surrendering) - staying, staying

    def surrender_values(self, days, moments):
        """(day, status): what a life gets on leaving, with the premiums paid by `moments`."""
        terms = self.product.surrender
        if terms.premium_share:
            shares = on_scale(terms.premium_share, self.years_completed(days))
            values = shares * self.premiums_paid(moments)
        else:
            value = self.policy.get("surrender_value", terms.value)
            values = value * self.level(terms.indexation, days)
        return np.outer(values, self.surrenders)
