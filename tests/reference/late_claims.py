"""The delay integral of one life, claim date by claim date, with no table and no quadrature.

Each claim begins at noon, and is followed day by day. Only today's reserves are the engine's.
"""

import numpy as np
from scipy.linalg import expm

from tests.reference.dates import YEAR, add_months, days_between
from tests.reference.simple import frame
from valuation.engine.reserves import value_policies
from valuation.model.states import SEXES


def ibnr_of(policy, product, basis, date, unreported, booked):
    rates, names = basis.transitions, basis.states.living
    annuity, lump_sum = product.annuity, product.lump_sum
    own = names.index(policy["state"])
    claim = np.array([name in product.claim_states for name in names])
    count = min(int(unreported[-1][0] * YEAR) + 1, (date - policy["issue_date"]).days)
    dates = np.datetime64(date) - np.arange(count)[::-1]
    ages = (days_between(policy["birth_date"], dates) - 0.5) / YEAR
    forces = rates.intensities[SEXES.index(policy["sex"]), 0][:, (ages - rates.ages[0]).astype(int)]
    issue, loading = policy["issue_date"], 1 + policy.get("medical_loading", 0)
    leaving = forces[-1, :, own] * np.append(np.where(claim, loading, 1), 1)
    staying = np.exp(-(leaving.sum(1)[::-1].cumsum()[::-1] - leaving.sum(1) / 2) / YEAR)
    delay = (np.arange(count)[::-1] + 0.5) / YEAR
    weight = np.interp(delay, *zip((0, 1), *unreported, strict=True)) / staying / YEAR
    waits = product.cover.waits(basis.causes)
    weight *= sum(share * (dates > add_months(issue, months)) for months, share in waits)
    weight *= dates <= np.datetime64(policy.get("cover_end_date", date))

    anniversaries = add_months(issue, 12 * np.arange(1, 100))
    year = np.searchsorted(anniversaries, dates, side="right")
    claim_year = np.searchsorted(anniversaries, dates, side="left")
    lump_sums = np.zeros((len(names), len(names)))
    for left, entries in lump_sum.multiple.items() if lump_sum else ():
        for entered, multiple in entries.items():
            lump_sums[names.index(left), names.index(entered)] = multiple
    lump_level = policy.get("lump_sum", 0) * (1 + (lump_sum.indexation if lump_sum else 0.0)) ** (
        claim_year - year[-1]
    )
    # A second copy of the states holds those who have had their only lump sum.
    ends = (lump_sums > 0) * bool(lump_sum and lump_sum.once)
    moves = forces[..., :-1, :-1] * claim
    exits = forces[..., :-1, :].sum(-1)[..., None] * np.eye(len(names))
    doubled = np.block([[moves * ~ends - exits, moves * ends], [moves * 0, moves - exits]])
    paying = np.block([[moves * lump_sums * ~ends, moves * lump_sums * ends], [moves * 0] * 2])
    distinct, which = np.unique(
        doubled.reshape(-1, *doubled.shape[2:]), axis=0, return_inverse=True
    )
    half_day = expm(distinct / YEAR / 2)[which.reshape(doubled.shape[:2])]
    entering = leaving[:, :-1] * claim * weight[:, None]
    lives = np.hstack([entering * ~ends[own], entering * ends[own]])
    paid = lives * np.tile(lump_sums[own], 2) * lump_level[:, None]

    multiples = np.tile([annuity.multiple.get(name, 0) if annuity else 0 for name in names], 2)
    level, due, opens, closes = np.ones(count), [], dates - 1, dates + 99_999
    if annuity:
        in_claim = (
            annuity.indexation if annuity.claim_indexation is None else annuity.claim_indexation
        )
        level = ((1 + in_claim) / (1 + annuity.indexation)) ** (year[-1] - claim_year)
        if annuity.deferred_months or annuity.max_months:
            opens = add_months(dates, annuity.deferred_months)
        if annuity.max_months:
            closes = add_months(dates, annuity.deferred_months + annuity.max_months)
        a_year = annuity.frequency or 12
        due = dates if a_year == "continuous" else add_months(issue, np.arange(1200) * 12 // a_year)
        a_year = YEAR if a_year == "continuous" else a_year
    for day, today in enumerate(dates):
        for half in (0, 1):
            begun = slice(day + half)
            duration = (day - np.arange(day + half) + half / 2 - 0.25) / YEAR
            band = np.searchsorted(rates.durations, duration, side="right") - 1
            worse = (lives[begun, None] @ paying[band, day])[:, 0] * lump_level[day] / YEAR / 2
            for held in (lives, paid):
                held[begun] = (held[begun, None] @ half_day[band, day])[:, 0]
            paid[begun] += worse
        if today in due:
            amount = policy["annuity"] * level * (1 + in_claim) ** (year[day] - year[-1]) / a_year
            paid += lives * multiples * (amount * (opens < today) * (today <= closes))[:, None]

    days, statuses = np.nonzero(lives > 0)
    claimants = [
        policy
        | {"state": names[status % len(names)], "claim_date": dates[day].item()}
        | {"lump_sum_paid": bool(status >= len(names))}
        | {"annuity": policy.get("annuity", 0) * level[day]}
        for day, status in zip(days, statuses, strict=True)
    ]
    if not claimants:
        return 0.0
    values = value_policies(frame(claimants), {product.name: product}, basis, date)
    reserves = lives[days, statuses] @ values["reserve_floored"].to_numpy()
    return (reserves + paid.sum() - lives.sum() * booked) / (1 + lives.sum())
