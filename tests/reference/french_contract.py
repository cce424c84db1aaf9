"""The French example in discrete steps, which shares no code with the engine.

By default it has the conventions that the technical notes of lifelib's frlib/dependance state.
"""

import csv
from math import exp

import numpy as np

from tests.examples import EXAMPLES

LAPSES = [0.08, 0.06, *[0.05] * 3, *[0.04] * 5, *[0.03] * 30]
COVERED = [0.10, 0.65, 0.65, *[1.0] * 37]


def totals(steps_a_month=1, first_paid=4, rises_on_anniversary=False, paid_up_worsen=False):
    """Premiums, annuities and lump sums. A claim is paid from `first_paid` steps after it began."""
    with (EXAMPLES / "france" / "rates.csv").open() as file:
        rates = {int(row["age"]): row for row in csv.DictReader(file)}
    steps = 12 * steps_a_month
    premiums = annuities = lump_sums = paid_up = 0.0
    paying = 1.0
    # Monthly annuities times lives, by the steps since the claim began; the last holds the rest.
    partial, total, unpaid = claims = np.zeros((3, first_paid + 1))
    for step in range(40 * steps):
        year, ends_year = step // steps, (step + 1) % steps == 0
        stays = {k: exp(-float(v) / steps) for k, v in rates[70 + year].items() if k != "sex"}
        level, to_partial, to_total = 1.01**year, 1 - stays["to_partial"], 1 - stays["to_total"]
        if step % steps_a_month == 0:
            premiums += paying * 75 * level * 1.015 ** max(year - 4, 0)

        claims[:, -1] += claims[:, -2]
        claims[:, 1:-1], claims[:, 0] = claims[:, :-2].copy(), 0
        claims *= [[stays[f"mortality_{state}"]] for state in ("partial", "total", "partial")]
        if (step + 1) % steps_a_month == 0:
            rise = 1.015 if rises_on_anniversary and ends_year else 1
            annuities += (partial[-1] / 2 + total[-1]) * rise
        total += (partial + unpaid) * (1 - stays["worsening"])
        claims[[0, 2]] *= stays["worsening"]

        lapsing = paying * stays["mortality"] * (1 - (1 - LAPSES[year]) ** (1 / steps))
        paying, paid_up = paying * stays["mortality"] - lapsing, paid_up * stays["mortality"]
        covered = paying * COVERED[year] * level
        partial[0], total[0] = 1000 * covered * to_partial, (1000 * covered + paid_up) * to_total
        unpaid[0] = paid_up * to_partial * paid_up_worsen
        lump_sums += 3500 * covered * (to_partial + to_total)
        paying *= 1 - to_partial - to_total
        kept = np.interp((step + 1) // steps, [8, 9, 10, 30], [0.25, 0.28, 0.3, 0.7], left=0)
        paid_up += lapsing * 1000 * level * kept - paid_up * to_total - unpaid[0]
        claims *= 1.015 if ends_year else 1
    return premiums, annuities, lump_sums
