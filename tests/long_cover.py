"""A synthetic basis with rates of the usual size, and policies that run for decades on it."""

from datetime import date

import numpy as np

from tests.reference.simple import policy, simple_basis
from valuation.model.basis import Expenses, Lapse
from valuation.model.curve import Curve


def basis_of(limiting_age=112, last_force=None):
    ages = np.arange(18, limiting_age)
    death = np.minimum(2e-4 + 1.2e-5 * np.exp(0.103 * ages), 1.0)
    death[-1] = last_force or death[-1]
    # Incidence in ten-year steps, which is harder on an interpolation than a smooth one.
    incidence = np.minimum(1e-5 * np.exp(0.095 * (ages // 10 * 10 + 5)), 0.15)
    return simple_basis(
        {
            "active.mild": incidence,
            "active.severe": incidence / 2,
            "active.dead": death,
            "mild.active": 0.1,
            "mild.severe": 0.15,
            "mild.dead": death * 1.1,
            "severe.dead": death * 1.1 + 0.15,
        },
        interest=0.03,
        ages=(18, limiting_age),
        lapse=Lapse(rates=(0.08, 0.05, 0.02)),
        expenses=Expenses(per_policy=30, premium_share=0.05, annuity_share=0.02, inflation=0.02),
    )


BASIS = basis_of()
CURVES = {
    "flat": BASIS.curve,
    "uneven": Curve(maturities=(1, 2, 5, 10, 30), spots=(0.04, 0.02, 0.035, 0.015, 0.03)),
    "broken years": Curve(maturities=(0.25, 1.5, 7.5, 20), spots=(0.01, 0.03, 0.02, 0.035)),
}
AMOUNTS = {"premium": 300.0, "annuity": 24e3, "lump_sum": 1e3, "death_benefit": 500.0}
_OLD = date(2010, 1, 12)
HOLDERS = [
    policy(birth_date=date(1999, 2, 28), issue_date=date(2024, 1, 31)),  # lives past February 2100
    policy(birth_date=date(1968, 7, 9), issue_date=date(2025, 7, 9), medical_loading=0.5),
    policy(
        birth_date=date(1960, 2, 29),
        issue_date=date(2012, 5, 20),
        premium_end_date=date(2032, 5, 20),
    ),
    policy(birth_date=date(1939, 11, 3), issue_date=date(2001, 3, 1), technical_rate=0.015),
    policy(state="mild", issue_date=_OLD, claim_date=date(2025, 8, 31)),
    policy(birth_date=date(1961, 12, 31), issue_date=date(2009, 12, 31)),  # exactly 64, and due
    policy(birth_date=date(1962, 6, 3), issue_date=_OLD, premium=0.0),
    policy(birth_date=date(1962, 8, 3), issue_date=_OLD, premium_end_date=date(2020, 1, 12)),
    policy(birth_date=date(1962, 4, 3), issue_date=_OLD, end_date=date(2047, 1, 12)),
    policy(birth_date=date(1962, 3, 9), issue_date=_OLD, cover_end_date=date(2044, 1, 12)),
    policy(birth_date=date(1962, 9, 1), issue_date=_OLD, annuity_severe=40_000.0),
]
