"""Products as arrays over the states of one basis."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valuation.engine.compiled import SOURCES_DIGEST
from valuation.errors import InputError
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.product import Frequency, Product, Timing
from valuation.model.states import DEAD, StateSpace

CONTINUOUS = 0
NEVER = np.inf

#: One policy, with its product's terms filled in. Times are days from the valuation date.
POLICY = np.dtype(
    [
        ("product", "i4"),
        ("sex", "i1"),
        ("state", "i1"),
        ("premium_frequency", "i1"),  # instalments a year, or CONTINUOUS
        ("annuity_frequency", "i1"),
        ("birth_year", "i4"),
        ("issue_age", "i4"),  # in annual time only
        ("issue_month", "i4"),  # as numbered by the calendar
        ("issue_day", "i4"),
        ("waiting_months", "i4"),
        ("deferred_months", "i4"),
        ("max_months", "i4"),  # 0 where there is no maximum
        ("birth", "f8"),
        ("limit", "f8"),  # when the limiting age is reached
        ("end", "f8"),
        ("premium_end", "f8"),
        ("cover_end", "f8"),
        ("waiting_end", "f8"),
        ("claim_start", "f8"),  # of a claim under way, which is paid in (pay_from, pay_until]
        ("pay_from", "f8"),
        ("pay_until", "f8"),
        ("premium", "f8"),
        ("annuity", "f8"),
        ("lump_sum", "f8"),
        ("death_benefit", "f8"),
        ("maturity_benefit", "f8"),
        ("surrender_value", "f8"),
        ("premium_indexation", "f8"),
        ("indexation", "f8"),
        ("lump_sum_indexation", "f8"),
        ("death_indexation", "f8"),
        ("medical_loading", "f8"),
        ("technical_rate", "f8"),  # NaN where the basis's interest applies
        ("in_advance", "?"),
        ("refund_premiums", "?"),
        ("lump_sum_once", "?"),
        ("lump_sum_paid", "?"),
        ("own_annuities", "?"),  # whether any state has an amount in place of the product's
        (f"engine_{SOURCES_DIGEST}", "?"),
    ],
    align=True,
)
Records = NDArray[np.void]
#: One of `Records`, whose fields compiled code reads as attributes.
Policy = Any


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Each array is (product, living state), but `lump_sums`, which is (product, from, to).

    `terms` holds a blank policy of each product. The others hold multiples, or 1 in the states
    where the section applies.
    """

    products: tuple[Product, ...]
    terms: Records
    premiums: FloatArray
    annuities: FloatArray
    lump_sums: FloatArray
    death_benefits: FloatArray
    maturities: FloatArray
    surrenders: FloatArray
    claims: FloatArray


def catalogue_of(products: Sequence[Product], basis: Basis) -> Catalogue:
    """Lay the products out, refusing one that names a state that the basis lacks."""
    living = len(basis.states.living)
    vectors = np.zeros((6, len(products), living))
    lump_sums = np.zeros((len(products), living, living + 1))
    terms = np.zeros(len(products), POLICY)
    for number, product in enumerate(products):
        try:
            lump_sums[number] = _lump_sums(product, basis.states)
            vectors[:, number] = _vectors(product, basis.states)
        except InputError as error:
            raise error.in_file(f"product '{product.name}' on basis '{basis.name}'") from None
        for field, value in _terms(product, basis.time).items():
            terms[field][number] = value
    terms["product"] = np.arange(len(products))
    premiums, annuities, deaths, maturities, surrenders, claims = vectors
    return Catalogue(
        tuple(products),
        terms,
        premiums,
        annuities,
        lump_sums,
        deaths,
        maturities,
        surrenders,
        claims,
    )


def _living_index(states: StateSpace, name: str, key: str) -> int:
    if name == DEAD:
        raise InputError.of("nothing falls due after death", "Name a living state", key=key)
    return states.index(name, key)


def _by_state(states: StateSpace, amounts: Mapping[str, float], key: str) -> FloatArray:
    vector = np.zeros(len(states.living))
    for name, amount in amounts.items():
        vector[_living_index(states, name, key)] = amount
    return vector


def _vectors(product: Product, states: StateSpace) -> list[FloatArray]:
    def applies(section: str, default: Iterable[str]) -> FloatArray:
        terms = getattr(product, section)
        named = () if terms is None else default if terms.states is None else terms.states
        return _by_state(states, dict.fromkeys(named, 1.0), f"{section}.states")

    annuities = product.annuity.multiple if product.annuity else {}
    return [
        applies("premium", states.living[:1]),
        _by_state(states, annuities, "annuity.multiple"),
        applies("death_benefit", states.living),
        applies("maturity", states.living),
        applies("surrender", states.living),
        _by_state(states, dict.fromkeys(product.claim_states, 1.0), "annuity.multiple"),
    ]


def _lump_sums(product: Product, states: StateSpace) -> FloatArray:
    matrix = np.zeros((len(states.living), len(states)))
    for left, entries in (product.lump_sum.multiple if product.lump_sum else {}).items():
        key = f"lump_sum.multiple.{left}"
        if left in entries:
            raise InputError.of("staying in a state is no transition", "Remove the entry", key=key)
        for entered, multiple in entries.items():
            matrix[_living_index(states, left, key), states.index(entered, key)] = multiple
    return matrix


def _terms(product: Product, time: Time) -> dict[str, float]:
    def instalments(frequency: Frequency | None) -> int:
        if frequency is None:
            return 1 if time is Time.ANNUAL else 12
        return CONTINUOUS if frequency == "continuous" else frequency

    premium, annuity = product.premium, product.annuity
    terms: dict[str, float] = {
        "premium_frequency": instalments(premium.frequency if premium else None),
        "annuity_frequency": instalments(annuity.frequency if annuity else None),
        "waiting_months": product.cover.waiting_months,
        "refund_premiums": product.cover.refund_premiums,
        "medical_loading": product.cover.medical_loading,
        "surrender_value": product.surrender.value,
        "technical_rate": np.nan if product.technical_rate is None else product.technical_rate,
    }
    if premium:
        terms["premium_indexation"] = premium.indexation
    if annuity:
        terms["in_advance"] = annuity.timing is Timing.ADVANCE
        terms["indexation"] = annuity.indexation
        terms["deferred_months"] = annuity.deferred_months
        terms["max_months"] = annuity.max_months or 0
    if product.lump_sum:
        terms["lump_sum_once"] = product.lump_sum.once
        terms["lump_sum_indexation"] = product.lump_sum.indexation
    if product.death_benefit:
        terms["death_indexation"] = product.death_benefit.indexation
    return terms
