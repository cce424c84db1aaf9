"""The terms of a contract and of a basis that are checked before anything is valued."""

from dataclasses import replace

import numpy as np
import pytest

from tests.reference.simple import product, simple_basis
from valuation import InputError, build_product
from valuation.model.basis import Expenses
from valuation.model.scale import share_at

SCALE = [[8, 0.25], [10, 0.30], [30, 0.70]]
ANNUITY = {"multiple": {"grade2": 0.5, "grade3": 1}}


def test_a_scale_is_nothing_at_first_then_linear_and_its_last_share_holds():
    shares = share_at(SCALE, np.array([0, 7, 8, 9, 20, 30, 60]))
    assert shares == pytest.approx([0, 0, 0.25, 0.275, 0.5, 0.7, 0.7])
    assert share_at((), np.arange(2)).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("sections", "key", "words"),
    [
        ({"paid_up": {"scale": [[10, 0.3], [8, 0.2]]}}, "paid_up.scale", "8 comes after 10"),
        ({"paid_up": {"scale": [[8, 0.2], [8, 0.3]]}}, "paid_up.scale", "do not rise"),
        ({"paid_up": {"scale": [[8, 25]]}}, "paid_up.scale.0.1", "per 1"),
        ({"paid_up": {"scale": [[8.5, 0.2]]}}, "paid_up.scale.0.0", "integer"),
        ({"paid_up": {"scale": [8, 0.25]}}, "paid_up.scale", "not a pair"),
        ({"paid_up": {"scale": []}}, "paid_up.scale", "at least 1"),
        ({"paid_up": {}}, "paid_up.scale", "missing"),
        ({"paid_up": {"scale": SCALE, "keeps": ["lump_sum"]}}, "paid_up.keeps", "[lump_sum]"),
        ({"paid_up": {"scale": SCALE, "keeps": ["premium"]}}, "paid_up.keeps.0", "'annuity'"),
        ({"paid_up": {"scale": SCALE, "states": ["grade1"]}}, "paid_up.states", "grade2, grade3"),
        ({"surrender": {"premium_share": [[2, -0.1]]}}, "surrender.premium_share.0.1", "0"),
        (
            {"surrender": {"premium_share": SCALE, "indexation": 0.02}},
            "surrender.indexation",
            "either",
        ),
        ({"premium": {"tariff": [[60, 100], [65, 0]]}}, "premium.tariff.1.1", "greater than 0"),
        ({"premium": {"tariff": [[65, 1], [60, 2]]}}, "premium.tariff", "ages do not rise"),
        ({"premium": {"tariff": {"male": [[60, 1]]}}}, "premium.tariff", "male and female"),
        ({"premium": {"revisions": [{"factor": 1.1}]}}, "premium.revisions.0.from", "missing"),
        (
            {"premium": {"revisions": [{"from": "2028-01-01", "factor": 0}]}},
            "premium.revisions.0.factor",
            "greater than 0",
        ),
        ({"cover": {"waiting_months": {"illness": -1}}}, "cover.waiting_months.illness", "0"),
    ],
)
def test_a_bad_term_is_refused_at_its_key(sections, key, words):
    with pytest.raises(InputError) as refusal:
        build_product({"name": "renta", "annuity": ANNUITY} | sections)
    (fault,) = refusal.value.faults
    assert fault.key == key
    assert words in str(fault)


def test_a_tariff_serves_both_sexes_unless_each_has_its_own():
    by_sex = {"male": [[60, 1]], "female": [[60, 2]]}
    assert product(premium={}).premium.tariff_of("male") == ()
    assert product(premium={"tariff": [[60, 1]]}).premium.tariff_of("female") == ((60, 1),)
    assert product(premium={"tariff": by_sex}).premium.tariff_of("female") == ((60, 2),)


@pytest.mark.parametrize(
    ("causes", "words"),
    [({"accident": 0.1, "illness": 0.8}, "sum to 0.9"), ({"a": 1.5, "b": -0.5}, "between 0 and 1")],
)
def test_causes_are_shares_that_sum_to_one(causes, words):
    with pytest.raises(InputError, match=words):
        replace(simple_basis({"active.dead": 0.1}), causes=causes)


def test_a_products_causes_are_exactly_those_of_its_basis():
    cover = product(cover={"waiting_months": {"illness": 12, "accident": 0}}).cover
    assert cover.waits({"illness": 0.9, "accident": 0.1}) == ((0, 0.1), (12, 0.9))
    with pytest.raises(InputError, match="the basis's are illness"):
        cover.waits({"illness": 1.0})


def test_a_products_own_expenses_are_laid_over_the_others():
    expenses = Expenses(per_policy=30, per_claim=400, products={"renta": {"per_policy": 0}})
    assert expenses.of("renta") == Expenses(per_policy=0, per_claim=400)
    assert expenses.of("capital") == Expenses(per_policy=30, per_claim=400)
