"""Each item of a provision, on a book whose reserves are known without any calculation.

Nobody dies, interest is zero and every policy has ten years left, so a reserve is a sum of cash.
"""

from datetime import date

import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.api.provisions import provision
from valuation.errors import InputError

BASIS = simple_basis({"active.sick": 0.0, "sick.dead": 0.0, "bedridden.dead": 0.0})
TERMS = {
    "premium": {"frequency": 1},
    "annuity": {"multiple": {"sick": 0.5, "bedridden": 1}},
    "lump_sum": {"multiple": {"active": {"sick": 1}}},
    "maturity": {},
}
CONTRACT = {"issue_date": on(-5), "end_date": on(10), "premium": 100.0, "annuity": 2400.0}
# Nine premiums are left, and 120 instalments.
BOOK = frame(
    [
        policy(policy_id="saver", maturity_benefit=2000.0, **CONTRACT),
        policy(policy_id="payer", lump_sum=500.0, surrender_value=50.0, **CONTRACT),
        policy(policy_id="claimant", state="sick", **CONTRACT),
        policy(policy_id="gone", state="dead", **CONTRACT),
    ]
)
QUOTA = {"name": "half", "share": 0.5, "commission": 0.1}
ROSSP = {
    "method": "rossp-41",
    "late_claims": [12, 10, 8],
    "premiums": [2.2e6, 2e6, 1.8e6],
    "premiums_now": 2.4e6,
    "late_mean_cost": [33_000, 30_000, 27_000],
    "reported_mean_cost": [26_000, 25_000, 24_000],
    "reported_mean_cost_now": 27_500,
    "last_provision": 300_000,
    "last_outcome": 330_000,
}


def provided(book=BOOK, terms=TERMS, other_basis=None, **rules):
    return provision(book, product(**terms), BASIS, DATE, rules, other_basis=other_basis)


def amounts(found, side="gross"):
    return {item: amount for item, amount in found.items.select("item", side).iter_rows() if amount}


def pending(**cells):
    claim = {"policy_id": "payer", "claim_date": on(0, 9, 15), "state": "sick", "acceptance": 0.8}
    return pl.DataFrame([claim | cells])


def test_each_policy_is_floored_by_itself_and_so_is_its_ceded_part():
    found = provided(treaty=[QUOTA])
    gross = {"active lives": 1100 - 900, "claims in payment": 12_000, "floor": 950}
    ceded = {"active lives": 1000 - 2 * 405, "claims in payment": 6000, "floor": 405}
    assert (amounts(found), amounts(found, "ceded")) == (pytest.approx(gross), pytest.approx(ceded))
    assert (found.gross, found.ceded, found.net) == pytest.approx((13_150, 6595, 6555))
    assert found.policies["binds"].to_list() == ["reserve", "floor", "reserve", "reserve"]
    assert found.items["policies"].to_list()[:3] == [2, 1, 1]
    assert provided(floor=False, treaty=[QUOTA]).ceded == pytest.approx(6190)


def test_the_greater_of_two_bases_is_taken_policy_by_policy():
    """On the other basis the saver pays 70 a year less, and the claimant's annuity is halved."""
    book = BOOK.with_columns(
        pl.Series("premium@pricing", [30.0, 99.0, None, None]),
        pl.Series("annuity@pricing", [None, None, 1200.0, None]),
    )
    found = provided(book, other_basis=BASIS, at_least="pricing", treaty=[QUOTA])
    assert found.policies["binds"].to_list() == ["other basis", "floor", "reserve", "reserve"]
    assert amounts(found)["other basis"] == pytest.approx(630)
    assert amounts(found, "ceded")["other basis"] == pytest.approx(0.5 * 0.9 * 630)


def test_a_pending_claim_adds_its_reserve_and_its_arrears_less_what_is_booked():
    """Since 15 September the lump sum and four instalments have fallen due."""
    found = provided(pending=pending(), treaty=[QUOTA], handling={"share": 0.03})
    owed = 12_000 + 500 + 400
    assert amounts(found)["pending claims"] == pytest.approx(0.8 * (owed - 50))
    assert amounts(found, "ceded")["pending claims"] == pytest.approx(0.8 * owed / 2)
    assert amounts(found)["handling"] == pytest.approx(0.03 * 0.4 * (owed - 50))
    assert "handling" not in amounts(found, "ceded")


@pytest.mark.parametrize(
    ("annuity", "began", "owed"),
    [
        ({"deferred_months": 3}, on(0, 9, 15), 12_000 + 100),
        ({"deferred_months": 6, "max_months": 12}, on(0, 9, 30), 1200),
        # This claim has had all its annuity, so its reserve is the surrender value.
        ({"max_months": 12}, on(-2, 6, 1), 1200 + 50),
        ({"frequency": 1}, DATE, 12_000 + 1200),
        ({"frequency": "continuous", "max_months": 48}, on(-1, 6, 1), 4800),
        (
            {"frequency": 1, "indexation": 0.25, "claim_indexation": 0},
            on(-1, 6, 1),
            12 * 1200 / 1.25**2,
        ),
    ],
)
def test_a_pending_claims_arrears_follow_its_window_and_its_indexation(annuity, began, owed):
    terms = TERMS | {"annuity": TERMS["annuity"] | annuity}
    found = provided(BOOK.head(2), terms, pending=pending(claim_date=began, acceptance=1.0))
    assert amounts(found)["pending claims"] == pytest.approx(owed + 500 - 50, rel=1e-4)


def test_a_life_with_a_pending_claim_has_no_ibnr_on_any_of_its_covers():
    basis = simple_basis({"active.sick": 0.05, "sick.dead": 0.2, "bedridden.dead": 0.2})
    book = pl.concat([BOOK, BOOK.filter(policy_id="payer").with_columns(product=pl.lit("rider"))])
    products = [product(**TERMS), product(**TERMS).model_copy(update={"name": "rider"})]
    rules = {"pending": pending(), "ibnr": {"method": "delay", "unreported": [[1, 0]]}}
    found = provision(book, products, basis, DATE, rules).policies
    assert (found["ibnr"] > 0).to_list() == [True, False, False, False, False]
    assert (found["pending_claims"] > 0).to_list() == [False, True, False, False, True]


def test_rossp_41_and_its_handling_costs_give_the_worked_figures():
    """The claim is worth 2,000,000 more than its policy's floor."""
    book = BOOK.with_columns(lump_sum=pl.col("lump_sum") + 2e6 - 12_850)
    rules = {"ibnr": ROSSP, "handling": {"share": 0.03}, "treaty": [QUOTA]}
    found = provided(book, pending=pending(acceptance=1.0), **rules)
    figures = [amounts(found)[item] for item in ("pending claims", "ibnr", "handling")]
    assert figures == pytest.approx([2e6, 435_600, 43_068])
    assert amounts(found, "ceded")["ibnr"] == pytest.approx(435_600 / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("ibnr", "expected"),
    [
        (ROSSP | {"last_outcome": 250_000}, 396_000),
        ({"method": "rossp-41"}, 0.05 * (12_000 + 10_280)),
        ({"method": "share", "share": 0.1}, 0.1 * (12_000 + 10_280)),
        ({"method": "share", "share": 0.1, "of": ["pending claims"]}, 1028),
    ],
)
def test_an_ibnr_for_the_whole_book(ibnr, expected):
    assert amounts(provided(pending=pending(), ibnr=ibnr))["ibnr"] == pytest.approx(expected)


def test_rossp_41_is_booked_in_full_where_no_claim_is_reported():
    found = provided(BOOK.head(2), ibnr=ROSSP, treaty=[QUOTA])
    assert amounts(found, "net")["ibnr"] == pytest.approx(435_600 / 2)


def test_adjustments_are_the_insurers_alone():
    by_hand = [{"product": "Simple", "amount": amount, "reason": "why"} for amount in (-1500, 200)]
    found = provided(adjustment=by_hand, treaty=[QUOTA])
    assert amounts(found)["adjustment"] == amounts(found, "net")["adjustment"] == -1300


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (
            {"pending": pending(policy_id="nobody")},
            "policy nobody: the snapshot has no such policy",
        ),
        ({"pending": pending(product="other")}, "no such policy of this product"),
        ({"pending": pending(policy_id="gone")}, "shows this life as dead"),
        ({"pending": pending(policy_id="claimant")}, "already shows the life in this state"),
        ({"pending": pending(policy_id="claimant", state="bedridden")}, "in the reserve already"),
        ({"pending": pending(state="sik")}, "Did you mean 'sick'"),
        ({"pending": pending(claim_date=on(1, 1, 1))}, "after the valuation date"),
        ({"pending": pending(claim_date=on(-6))}, "before the policy was issued"),
        ({"pending": pending(acceptance=1.5)}, "acceptance"),
        ({"pending": pl.concat([pending()] * 2)}, "same policy_id"),
        ({"pending": "pending-{dat}.csv"}, "Did you mean 'date'"),
        ({"treaty": [QUOTA | {"share": 1.2}]}, "treaty.0.share.*120% of each policy.*over 100%"),
        ({"treaty": [QUOTA | {"retention": 5}]}, "either a quota share or a surplus"),
        ({"treaty": [QUOTA | {"products": ["simpel"]}]}, "Did you mean 'simple'"),
        ({"treaty": [QUOTA, QUOTA]}, "an earlier treaty has this name"),
        ({"adjustment": [{"product": "simple", "amount": 1}]}, "adjustment.0.* has no reason"),
        ({"adjustment": [{"product": "simple", "amount": 1, "reason": " "}]}, "has no reason"),
        ({"adjustment": [{"product": "x", "amount": 1, "reason": "y"}]}, "no such product"),
        ({"ibnr": {"method": "delay"}}, "the delay is missing"),
        ({"ibnr": {"method": "delay", "unreported": [[1, 0.1]]}}, "never be reported"),
        ({"ibnr": {"method": "delay", "unreported": [[1, 0.1], [2, 0.2], [3, 0]]}}, "rises"),
        ({"ibnr": {"method": "share", "unreported": [[1, 0]]}}, "does not use this key"),
        ({"ibnr": {"method": "rossp-41", "premiums_now": 1}}, "late_claims.*is missing"),
        ({"at_least": "pricing"}, "other_basis"),
        ({"flor": False}, "Did you mean 'floor'"),
    ],
)
def test_bad_rules_are_refused_with_their_place(rules, words):
    with pytest.raises(InputError, match=words):
        provided(**rules)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"treaty": [QUOTA | {"issued_from": date(2030, 1, 1)}]}, "takes no share of any policy"),
        ({"treaty": [{"name": "surplus", "retention": 100}]}, "policies that have none: 1"),
        ({"pending": pending(claim_date=on(-4))}, "within the waiting period"),
    ],
)
def test_a_rule_that_may_not_do_what_was_meant_is_warned_of(rules, words):
    book = BOOK.with_columns(annuity=pl.Series([0.0, 2400, 2400, 0]), waiting_months=12)
    with pytest.warns(UserWarning, match=words):
        provided(book, **rules)
