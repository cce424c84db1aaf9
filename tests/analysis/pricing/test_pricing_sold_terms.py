"""Prices of contracts with paid-up cover, surrenders, tariffs and the expenses of a sale."""

from dataclasses import replace
from datetime import date
from math import exp, isnan, log

import pytest

from tests.reference.simple import frame, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.pricing.inception import by_inception
from valuation.analysis.pricing.policy_values import policy_values
from valuation.analysis.pricing.premiums import price
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.pricing.scenario_prices import scenario_tariffs
from valuation.analysis.pricing.stepping import Scheme, Stepping
from valuation.api import prices
from valuation.engine.reserves import value_policies
from valuation.errors import InputError
from valuation.model.basis import Expenses, Lapse, Time
from valuation.model.scenario import Scenario

FORCES = {"active.ill": 0.05, "active.dead": 0.02, "ill.active": 0.1, "ill.dead": 0.2}
COSTS = Expenses(
    per_policy=20,
    premium_share=0.05,
    per_claim=400,
    in_claim=120,
    first_year_share=0.4,
    acquisition=90,
    inflation=0.02,
    products={"simple": {"acquisition": 150}},
)
ISSUE = date(2026, 1, 1)
PROPOSAL = Proposal(
    sex="male", age=60, annuity=9000, lump_sum=2000, term=12, premium_term=6, year=2026
)
SURRENDERS = {
    "share": {"paid": True, "premium_share": [[1, 0.2], [9, 0.6]]},
    "amount": {"paid": True, "value": 700, "indexation": 0.03},
}
#: A price has twelve equal months a year, and the independent solver has the calendar's.
CALENDAR = {Time.ANNUAL: 1e-9, Time.CONTINUOUS: 1e-3}


def basis_in(time=Time.CONTINUOUS, expenses=COSTS):
    return simple_basis(
        FORCES,
        interest=0.03,
        time=time,
        lapse=Lapse(rates=(0.1, 0.06), paid_up_share=0.6),
        expenses=expenses,
        causes={"accident": 0.2, "illness": 0.8},
    )


def sold(surrender="share", frequency=1):
    return product(
        premium={
            "frequency": frequency,
            "indexation": 0.01,
            "tariff": [[60, 100], [63, 140]],
            "revisions": [{"from": date(2027, 6, 1), "factor": 1.1}],
        },
        annuity={
            "multiple": {"ill": 1},
            "frequency": frequency,
            "indexation": 0.01,
            "claim_indexation": 0.04,
        },
        lump_sum={"multiple": {"active": {"ill": 1}}, "once": True},
        cover={"waiting_months": {"accident": 0, "illness": 24}, "refund_premiums": True},
        paid_up={"scale": [[2, 0.2], [6, 0.6]], "indexed": False},
        surrender=SURRENDERS[surrender],
    )


def issued(**columns):
    dates = {"birth_date": date(1966, 1, 1), "issue_date": ISSUE, "end_date": date(2038, 1, 1)}
    terms = {"annuity": 9000.0, "lump_sum": 2000.0, "premium_end_date": date(2032, 1, 1)}
    return policy(**(dates | terms | columns))


@pytest.mark.parametrize("surrender", SURRENDERS)
@pytest.mark.parametrize("time", list(Time))
def test_each_premium_pays_for_the_sale_and_for_the_reserve_that_follows(time, surrender):
    basis, contract = basis_in(time), sold(surrender)
    found, upkeep = price(basis, contract, PROPOSAL), 20 * (time is Time.ANNUAL)
    for premium, columns in (
        (found.level_premium, {"premium": found.level_premium}),
        (found.single_premium, {"premiums_paid": found.single_premium}),
    ):
        after = solve(issued(**columns), contract, basis, ISSUE)
        left = 0.6 * premium - 150 - upkeep
        assert after.reserve == pytest.approx(left, abs=CALENDAR[time] * after.pv_benefits)


@pytest.mark.parametrize("surrender", SURRENDERS)
@pytest.mark.parametrize(("year", "due"), [(1, 1), (4, 1), (8, 0)])
def test_a_later_policy_value_has_that_years_premium_and_surrender_value(year, due, surrender):
    basis, contract = basis_in(Time.ANNUAL), sold(surrender)
    premiums = [800 * 1.01**n * (1.1 if n >= 2 else 1) * (1.4 if n >= 3 else 1) for n in range(9)]
    row = issued(
        premium=premiums[year],
        premiums_paid=sum(premiums[: min(year + 1, 6)]),
        annuity=9000 * 1.01**year,
        surrender_value=700 * 1.03**year,
    )
    amounts = {name: getattr(COSTS, name) * 1.02**year for name in ("per_claim", "in_claim")}
    upkeep = 20 * 1.02**year
    later = basis_in(Time.ANNUAL, COSTS.model_copy(update=amounts | {"per_policy": upkeep}))
    after = solve(row, contract, later, date(2026 + year, 1, 1)).reserve
    found = policy_values(basis, contract, PROPOSAL, 800, [year]).filter(state="active")
    assert found["reserve"].item() == pytest.approx(after + upkeep - 0.95 * premiums[year] * due)


@pytest.mark.parametrize("surrender", SURRENDERS)
@pytest.mark.parametrize(
    ("method", "time", "frequency"),
    [
        (Stepping(Scheme.RK4, 1 / 24), Time.CONTINUOUS, 4),
        (Stepping(Scheme.RK4, 1 / 24), Time.CONTINUOUS, "continuous"),
        (by_inception, Time.CONTINUOUS, 4),
        (by_inception, Time.ANNUAL, 1),
    ],
)
def test_every_method_honours_the_terms_as_sold(method, time, frequency, surrender):
    case = basis_in(time), sold(surrender, frequency), PROPOSAL, 800, [0, 3, 8]
    found, exact = policy_values(*case, method), policy_values(*case)
    for column in ("pv_benefits", "pv_expenses", "pv_premiums"):
        assert found[column].to_list() == pytest.approx(exact[column].to_list(), rel=2e-5)


def test_a_paid_single_premium_is_worth_its_price_on_the_day_of_issue():
    basis = simple_basis(FORCES, interest=0.03)
    cover = {"waiting_months": 36, "refund_premiums": True}
    contract = product(annuity={"multiple": {"ill": 1}, "frequency": "continuous"}, cover=cover)
    proposal = Proposal(sex="male", age=75, annuity=9000)
    single = price(basis, contract, proposal).single_premium
    row = policy(
        birth_date=date(1951, 1, 1), issue_date=ISSUE, annuity=9000.0, premiums_paid=single
    )
    valued = value_policies(frame([row]), {"simple": contract}, basis, ISSUE)
    assert valued["reserve"].item() == pytest.approx(single, rel=1e-4)
    assert policy_values(basis, contract, proposal, 0)["reserve"][0] == pytest.approx(single)


def test_a_single_premium_lapses_if_surrender_values_are_paid():
    basis = simple_basis({"active.dead": 0.02}, lapse=Lapse(rates=(0.1,)))
    contract = product(death_benefit={}, surrender={"paid": True, "premium_share": [[0, 0.5]]})
    proposal, lapse = Proposal(sex="male", age=60, term=10, death_benefit=1000), -log(0.9)
    years = (1 - exp(-10 * (0.02 + lapse))) / (0.02 + lapse)
    expected = 20 * years / (1 - 0.5 * lapse * years)
    assert price(basis, contract, proposal).single_premium == pytest.approx(expected)
    fixed = product(death_benefit={}, surrender={"paid": True})
    found = price(basis, fixed, replace(proposal, surrender_value=300))
    assert found.single_premium == pytest.approx((20 + 300 * lapse) * years)


def test_a_commission_above_the_first_years_premiums_leaves_only_a_level_premium():
    basis = simple_basis({"active.dead": 0}, expenses=Expenses(first_year_share=1.5))
    proposal = Proposal(sex="male", age=60, term=4, maturity_benefit=1000)
    with pytest.warns(UserWarning, match="no single premium"):
        found = prices.price(basis, product(premium={}, maturity={}), proposal)
    assert isnan(found.single_premium)
    assert found.level_premium == pytest.approx(1000 / 2.5)
    with pytest.raises(InputError, match="nothing is left"):
        price(basis, product(maturity={}), proposal)


def test_revisions_are_priced_for_this_year_unless_another_is_given():
    case = basis_in(), sold()
    with pytest.warns(UserWarning, match="year of issue is taken as"):
        found = prices.price(*case, replace(PROPOSAL, year=None))
    assert found == price(*case, replace(PROPOSAL, year=date.today().year))


def test_an_age_below_the_tariff_is_refused():
    with pytest.raises(InputError, match="below the first in the tariff"):
        price(basis_in(), sold(), replace(PROPOSAL, age=59))


def test_an_expense_scenario_prices_the_dearer_sale():
    basis = simple_basis({"active.dead": 0}, expenses=COSTS.model_copy(update={"per_policy": 0}))
    dearer = Scenario(name="dearer", expenses={"factor": 1.5})
    found = scenario_tariffs(basis, product(), PROPOSAL, [60], [dearer]).prices
    assert found["single_premium"].to_list() == pytest.approx([150 / 0.6, 225 / 0.4])
