"""The expected future of a set of policies."""

from dataclasses import dataclass

from valuation.model.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Projection:
    """Expected counts and amounts. Each array is (group, date, state), with `dead` last.

    Date 0 is the valuation date, and has no flows. `policies` and `reserve` stand at the end of
    each date; `policies` in `dead` counts the deaths so far. The other arrays are totals for the
    period that ends on the date. `new_claims` goes by the state entered; all other flows go by the
    state that the life is in, or leaves. `expiries` are the policies that end with the insured
    alive and no lapse: at their term, at the end of cover, or by a claim in the waiting period.
    `paid_up` counts those of `policies` that are, and `made_paid_up` the lapses that stay so.
    Only `pv_net_outgo` is discounted, to the valuation date.
    """

    policies: FloatArray
    paid_up: FloatArray
    reserve: FloatArray
    new_claims: FloatArray
    deaths: FloatArray
    lapses: FloatArray
    made_paid_up: FloatArray
    expiries: FloatArray
    premiums: FloatArray
    annuities: FloatArray
    lump_sums: FloatArray
    death_benefits: FloatArray
    other_benefits: FloatArray
    expenses: FloatArray
    pv_net_outgo: FloatArray

    @property
    def benefits(self) -> FloatArray:
        """Benefits of every kind. `other_benefits` are maturities, refunds and surrenders."""
        return self.annuities + self.lump_sums + self.death_benefits + self.other_benefits


@dataclass(frozen=True, eq=False)
class Workings(Projection):
    """A projection, with what it takes to explain one.

    `moves` is (group, date, from, to): the expected transitions of each period that keep the policy
    in force, and the deaths. `state_reserves` sums what each policy's reserve would be if its life
    were in each state on the date, whatever the chance of that. Where duration matters, that is
    for a claim that begins on the date.
    """

    moves: FloatArray
    state_reserves: FloatArray
