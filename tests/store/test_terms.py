"""Storing the terms of contracts as they are sold, and telling their versions apart."""

from dataclasses import replace
from datetime import date

import numpy as np

from tests.small_book import rows, scalar
from valuation import build_product, compare_bases
from valuation.model.basis import Basis, Expenses, Lapse
from valuation.model.curve import Curve
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions
from valuation.store.bases import load_basis, save_basis
from valuation.store.products import load_product, save_product

PRODUCT = {
    "name": "pinned",
    "premium": {"states": []},
    "annuity": {"multiple": {"sick": 0.5}},
    "maturity": {},
    "surrender": {"value": 10},
    "cover": {"waiting_months": 12},
}
IMMORTAL = Transitions(
    StateSpace(("alive", "dead")),
    np.array([60.0, 61.0]),
    np.zeros((2, 1, 1, 1, 2, 2)),
    np.tile(np.eye(2), (2, 1, 1, 1, 1)),
)
BASIS = Basis(
    "pinned",
    IMMORTAL,
    Curve.flat(0.03),
    lapse=Lapse(rates=(0.1,)),
    expenses=Expenses(per_policy=30),
)
# As the release with schema 0003 stored those two.
PRODUCT_DIGEST = "a6160b7db48535a028dd3dee168de25ccd9b2232efea44553b0958b85521f925"
BASIS_DIGEST = "1dd622ba800349ca77e934a6bbbddc681bb0daad37d7719a0879b9d7ff1a40d6"
SOONER, LATER = date(2028, 1, 1), date(2029, 1, 1)


def with_keys(section, keys):
    return build_product(PRODUCT | {section: PRODUCT.get(section, {}) | keys})


def test_what_an_earlier_release_stored_makes_no_new_version_when_loaded_again(database):
    save_product(database, build_product(PRODUCT))
    save_basis(database, BASIS)
    assert scalar(database, "SELECT digest FROM products") == PRODUCT_DIGEST
    assert scalar(database, "SELECT digest FROM bases") == BASIS_DIGEST


def test_any_change_in_a_term_makes_a_version_that_comes_back_whole(database):
    revised = [{"from": SOONER, "factor": 1.1}, {"from": LATER, "factor": 1.2}]
    swapped = [{"from": SOONER, "factor": 1.2}, {"from": LATER, "factor": 1.1}]
    changes = {
        "premium": [
            {},
            {"tariff": [[60, 100], [65, 140]]},
            {"tariff": [[60, 140], [65, 100]]},
            {"tariff": {"male": [[60, 100]], "female": [[60, 140]]}},
            {"tariff": {"male": [[60, 140]], "female": [[60, 100]]}},
            {"revisions": revised},
            {"revisions": swapped},
        ],
        "annuity": [{"claim_indexation": 0}, {"claim_indexation": 0.01}],
        "cover": [{"waiting_months": {"a": 0, "b": 12}}, {"waiting_months": {"a": 12, "b": 0}}],
        "surrender": [
            {"paid": True},
            {"indexation": 0.02},
            {"premium_share": [[0, 0]]},
            {"premium_share": [[0, 1]]},
            {"premium_share": [[1, 0]]},
        ],
        "paid_up": [
            {"scale": [[8, 0.25], [10, 0.3]]},
            {"scale": [[8, 0.3], [10, 0.25]]},
            {"scale": [[8, 0.3], [10, 0.25]], "indexed": False},
            {"scale": [[8, 0.3], [10, 0.25]], "states": ["sick"]},
        ],
    }
    for given in (with_keys(section, keys) for section in changes for keys in changes[section]):
        assert save_product(database, given).is_new, given
        found = load_product(database, "pinned")
        assert found == given
        assert not save_product(database, found).is_new


def test_a_scale_can_be_queried_year_by_year_in_plain_sql(database):
    save_product(database, with_keys("paid_up", {"scale": [[8, 0.25], [10, 0.3]]}))
    query = "SELECT term, number_value FROM product_terms WHERE term LIKE 'paid_up.scale%'"
    found = rows(database, f"{query} ORDER BY row_number")
    assert found == [("paid_up.scale.8", 0.25), ("paid_up.scale.10", 0.3)]


def test_any_change_in_an_assumption_makes_a_version_and_shows_in_the_difference(database):
    def spending(**keys):
        return replace(BASIS, expenses=Expenses(per_policy=30, **keys))

    changed = {
        "causes.illness": replace(BASIS, causes={"illness": 1.0}),
        "lapse.paid_up_share": replace(BASIS, lapse=Lapse(rates=(0.1,), paid_up_share=0)),
        "expenses.per_claim": spending(per_claim=400),
        "expenses.in_claim": spending(in_claim=400),
        "expenses.acquisition": spending(acquisition=400),
        "expenses.first_year_share": spending(first_year_share=0),
        "expenses.products.renta.per_policy": spending(products={"renta": {"per_policy": 0}}),
    }
    save_basis(database, BASIS)
    for key, given in changed.items():
        assert save_basis(database, given).is_new, key
        found = load_basis(database, "pinned")
        for name in ("causes", "lapse", "expenses"):
            assert getattr(found, name) == getattr(given, name)
        assert not save_basis(database, found).is_new
        assert compare_bases(BASIS, found)["item"].to_list() == [key]
