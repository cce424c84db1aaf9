"""How much of a benefit each life holds.

Benefits are linear in their amounts. So a benefit is valued by following the lives once more, each
weighted by its own amount: cut when it becomes paid-up, and raised on anniversaries in a claim.
"""

import numpy as np

BENEFITS = ("annuity", "lump_sum", "death_benefit")


class Weights:
    """A life's amount is the policy's, times `levels`, times the life's weight.

    A claimant has two weights: that of the amount now, and the one that it would recover to.
    """

    def __init__(self, contract, benefit):
        self.contract, self.benefit = contract, benefit
        terms = contract.product.paid_up
        self.growth = contract.growth[benefit]
        self.stays_level = contract.paid_up & (terms is not None and not terms.indexed)
        self.is_cut = contract.twins.any() and benefit in terms.keeps
        in_claim = 1 + contract.growth_in_claim[benefit]
        #: By status: what an anniversary in a claim does to the weight.
        self.rise = in_claim / np.where(self.stays_level, 1, 1 + self.growth)
        self._rise_while_paying = in_claim / (1 + self.growth)

    def levels(self, days):
        """(day, status)."""
        return np.where(self.stays_level, 1, self.contract.level(self.growth, days)[:, None])

    def cuts(self, days):
        """(day, from, to): what each move does to the weight. Only becoming paid-up changes it."""
        contract = self.contract
        frozen_at = contract.level(self.growth, days) if self.stays_level.any() else 1
        kept = contract.share_kept(days) * frozen_at
        return np.where(np.outer(~contract.paid_up, contract.paid_up), kept[:, None, None], 1)

    @property
    def after_recovery(self):
        """The weight that today's life has out of claim: 1, less the rises of its open claim."""
        contract = self.contract
        days = contract.anniversaries[1:]
        days = days[(days >= contract.day("claim_date")) & (days <= 0)]
        paid_up = days > contract.day("paid_up_date")
        rises = np.where(paid_up, self.rise[contract.status], self._rise_while_paying)
        return 1 / rises.prod() if contract.claim[contract.status] else 1.0
