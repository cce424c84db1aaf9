"""The plain job, in NumPy alone, so that the engine and its peers start from the same numbers.

Five states with recovery, lives aged 30 to 85, and cover to age 120. Premiums are monthly while
active, the annuity is monthly by grade, and each entry into claim pays a lump sum.
"""

from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Policies = dict[str, Array]

DATE = date(2026, 12, 31)
TODAY = np.datetime64(DATE)
DAYS_A_YEAR = 365.25
LIMITING_AGE = 120
INTEREST = 0.02
#: What the engine and each peer add up.
TOTALS = ("pv_benefits", "pv_premiums")
SEXES = ("male", "female")
LIVING = ("active", "grade1", "grade2", "grade3")
ANNUITY_MULTIPLES = np.array([0.0, 0.5, 0.75, 1.0])


def intensities() -> Array:
    """Generators (sex, whole age, from, to), in forces a year. The last state is death."""
    age = np.arange(LIMITING_AGE) + np.array([[0.5], [-3.5]])

    def logistic(middle: float, slope: float) -> Array:
        return np.expand_dims(1 / (1 + np.exp(slope * (middle - age))), -1)

    rates = np.zeros((len(SEXES), LIMITING_AGE, 5, 5))
    rates[..., 0, 1:4] = logistic(95, 0.11) * [0.15, 0.08, 0.05]
    rates[..., [1, 1, 2], [2, 3, 3]] = (0.3 + logistic(85, 0.06)) * [0.15, 0.05, 0.2]
    rates[..., [1, 2, 3], [0, 1, 2]] = (1 - logistic(70, 0.06)) * [0.15, 0.08, 0.03]
    rates[..., :4, 4] = logistic(103, 0.115) + np.array([0.0003, 0.02, 0.05, 0.12])
    rates -= np.eye(5) * rates.sum(axis=-1, keepdims=True)
    return rates


def policies(count: int, seed: int = 0) -> Policies:
    """Columns of the policy file. The same arguments give the same policies."""
    random = np.random.default_rng(seed)
    age = random.uniform(30, 85, count)
    years_in_force = random.uniform(0, np.minimum(age - 25, 20))
    return {
        "sex": random.choice(SEXES, count),
        "birth_date": TODAY - (age * DAYS_A_YEAR).astype(int),
        "issue_date": TODAY - (years_in_force * DAYS_A_YEAR).astype(int),
        "state": random.choice(LIVING, count, p=[0.92, 0.04, 0.025, 0.015]),
        "premium": random.uniform(300, 3000, count).round(2),
        "annuity": 600.0 * random.integers(10, 41, count),
        "lump_sum": 500.0 * random.integers(6, 31, count),
    }


def totals(values: Array) -> dict[str, float]:
    """The `TOTALS` of present values (policy, 2)."""
    return dict(zip(TOTALS, values.sum(axis=0).tolist(), strict=True))
