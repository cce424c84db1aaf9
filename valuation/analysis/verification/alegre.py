"""Alegre, Pons, Sarrasí and Varea (2006): single premiums in annual time for a man of 50."""

from collections.abc import Iterator

import numpy as np

from valuation.analysis.pricing.inception import by_inception
from valuation.analysis.pricing.premiums import price
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.verification.figure import Citation, Figure, KnownDifference, Origin
from valuation.analysis.verification.rodriguez_gonzalez import DEATH_LOADINGS
from valuation.bases.prevalence.assumptions import Assumptions
from valuation.bases.prevalence.derive import from_prevalence
from valuation.bases.tables.builtin import builtin_mortality, builtin_prevalence
from valuation.model.basis import Basis, Time
from valuation.model.curve import Curve
from valuation.model.product import Annuity, LumpSum, Product

PAPER = "Alegre et al. (2006)"
TABLE_III = KnownDifference(
    f"{PAPER}, table III",
    reason="The published level does not follow from the paper's stated inputs. The order of its "
    "four cases does.",
)
REFERENCE = Citation(f"{PAPER}, inputs, to age 95", Origin.REFERENCE)

BY_GRADE = {"grade1": 1.0, "grade2": 2.0, "grade3": 3.0}
STEPS = {"active": BY_GRADE, "grade1": {"grade2": 1.0, "grade3": 2.0}, "grade2": {"grade3": 1.0}}
ANNUITY = Product(name="annuity", annuity=Annuity(multiple=BY_GRADE))
LUMP_SUM = Product(name="lump sum", lump_sum=LumpSum(multiple=STEPS))
MAN_OF_50 = Proposal(sex="male", age=50, annuity=1000, lump_sum=1000)

WORSENING_LOADINGS = {
    (grade, worse): 0.05 for grade in ("grade1", "grade2") for worse in STEPS[grade]
}
LOADINGS = {
    "no loadings": {},
    "loaded death": DEATH_LOADINGS,
    "loaded worsening": WORSENING_LOADINGS,
    "both loaded": DEATH_LOADINGS | WORSENING_LOADINGS,
}
# For each product: as published, and the reference values.
PREMIUMS = (
    (ANNUITY, "2,890.66 2,906.36 2,889.57 2,905.33", "3,423.50 3,448.92 3,422.17 3,447.68"),
    (LUMP_SUM, "311.72 343.97 311.65 343.89", "334.23 375.17 334.11 375.04"),
)


def annual_premiums() -> Iterator[Figure]:
    """Both products under the paper's four sets of loadings, on GKM-95 at 3%."""
    bases = [_basis(Assumptions(loadings)) for loadings in LOADINGS.values()]
    for product, published, reference in PREMIUMS:
        name = product.name.capitalize()
        premiums = [price(basis, product, MAN_OF_50).single_premium for basis in bases]
        stated = list(
            REFERENCE.figures(name + ", {}, on the stated inputs", LOADINGS, reference, premiums)
        )
        table = list(TABLE_III.figures(name + ", {}, as printed", LOADINGS, published, stated))
        yield from stated + table
        agree = np.argsort(premiums) == np.argsort([figure.expected for figure in table])
        yield Citation(TABLE_III.source, absolute=0).figure(
            f"{name}: cases ranked as printed", "4", agree.sum()
        )
    by_entry = price(bases[0], ANNUITY, MAN_OF_50, by_inception).single_premium
    yield REFERENCE.figure("Annuity, no loadings, by inception annuities", "3,423.50", by_entry)


def _basis(assumptions: Assumptions) -> Basis:
    derived = from_prevalence(
        builtin_mortality("GKM95").frame,
        builtin_prevalence("spain-1999").frame,
        assumptions,
        first_age=50,
        limiting_age=95,
        time=Time.ANNUAL,
    )
    return Basis("alegre", derived.transitions, Curve.flat(0.03), Time.ANNUAL)
