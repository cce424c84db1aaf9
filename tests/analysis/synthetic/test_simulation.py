from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import flows
from valuation.analysis.synthetic.simulation import simulate
from valuation.model.basis import Lapse, Time

FORCES = {"active.ill": 0.15, "active.dead": 0.05, "ill.active": 0.2, "ill.dead": 0.1}
LAPSES = Lapse(rates=(0.2, 0.15), paid_up_share=0.7)
SOLD = product(
    premium={"frequency": 1, "tariff": [[50, 100], [62, 130]]},
    annuity={"multiple": {"ill": 1}, "frequency": 1, "indexation": 0.02, "claim_indexation": 0.1},
    cover={"waiting_months": {"accident": 0, "illness": 24}},
    paid_up={"scale": [[2, 0.3], [6, 0.7]], "indexed": False},
)
INSURED = policy(premium=500.0, annuity=1000.0, end_date=on(8))
COUNT, END = 40_000, on(4)


def basis_in(time):
    return simple_basis(FORCES, time=time, lapse=LAPSES, causes={"accident": 0.3, "illness": 0.7})


def copies(insured, count=COUNT):
    rows = frame([insured])[np.zeros(count, int)]
    return rows.with_columns(policy_id=pl.int_range(count).cast(pl.String))


@pytest.mark.parametrize("time", list(Time))
def test_lives_exits_and_annuities_in_payment_meet_the_independent_solver(time):
    basis = basis_in(time)
    drawn = simulate([(basis, copies(INSURED))], {"simple": SOLD}, DATE, END, seed=1)
    expected = flows(INSURED, SOLD, basis, DATE, [on(4, 12, 30), END])
    ill, paid_up = pl.col("state") == "ill", pl.col("paid_up_date").is_not_null()
    counts = [
        (drawn.policies.filter(~ill).height, expected.policies[2, 0]),
        (drawn.policies.filter(ill).height, expected.policies[2, 1]),
        (drawn.policies.filter(paid_up).height, expected.paid_up[2].sum()),
        (drawn.exits.filter(cause="death").height, expected.deaths.sum()),
        (drawn.exits.filter(cause="lapse").height, expected.lapses.sum()),
        (drawn.exits.filter(cause="other").height, expected.expiries.sum()),
    ]
    for count, chance in counts:
        assert abs(count - COUNT * chance) < 4 * np.sqrt(COUNT * chance * (1 - chance))
    in_payment = drawn.policies.filter(ill)["annuity"].to_numpy()
    error = np.sqrt((in_payment**2).sum())
    assert abs(in_payment.sum() - COUNT * expected.annuities[2].sum()) < 4 * error
    assert drawn.policies.filter(paid_up)["premium"].unique().to_list() == [0]
    assert drawn.policies.filter(~paid_up)["premium"].unique().to_list() == [650]


def test_a_policy_that_a_claim_in_its_waiting_period_will_end_does_not_lapse_as_well():
    forces = {"active.ill": np.log(2), "ill.dead": 0.0}
    basis = simple_basis(forces, time=Time.ANNUAL, lapse=Lapse(rates=(0.4,)))
    care = product(premium={}, annuity={"multiple": {"ill": 1}}, cover={"waiting_months": 24})
    drawn = simulate([(basis, copies(INSURED))], {"simple": care}, DATE, on(1, 7, 2), seed=1)
    # Half of the lives stay active, and 183 of the year's days have gone.
    expected = COUNT * 0.5 * 0.4 * 183 / 365
    assert abs(drawn.exits.filter(cause="lapse").height - expected) < 4 * np.sqrt(expected)
    assert drawn.exits["cause"].unique().to_list() == ["lapse"]


def test_an_annuity_falls_back_on_recovery_to_what_it_would_have_been():
    claimant = INSURED | {"state": "ill", "issue_date": on(-5), "claim_date": on(-2, 6, 1)}
    books = [(basis_in(Time.CONTINUOUS), copies(claimant, 200))]
    later = simulate(books, {"simple": SOLD}, DATE, on(1), seed=1).policies
    whole = later.filter(pl.col("paid_up_date").is_null(), state="active")
    assert whole["annuity"].unique().to_list() == [round(1000 * 1.02**4 / 1.1**3, 2)]
    assert later.filter(claim_date=on(-2, 6, 1))["annuity"].unique().to_list() == [1100]


@pytest.mark.parametrize("time", list(Time))
def test_covers_of_one_policy_share_moves_and_death_but_lapse_apart(time):
    care = product(premium={}, annuity={"multiple": {"ill": 1}})
    products = {name: care.model_copy(update={"name": name}) for name in ("care", "rider")}
    products["life"] = product(death_benefit={}).model_copy(update={"name": "life"})
    first = copies(INSURED | {"product": "care"}, 2000)
    rider = first.with_columns(product=pl.lit("rider"), issue_date=date(2020, 3, 1), end_date=None)
    life = first.with_columns(product=pl.lit("life"), premium=0.0)
    mortality = simple_basis({"active.dead": 0.9})
    rider = rider.cast({"end_date": pl.Date})
    books = [(mortality, life), (basis_in(time), first), (basis_in(time), rider)]
    drawn = simulate(books, products, DATE, on(2), seed=1)

    staying = drawn.policies.filter(pl.col("product") != "life").group_by("policy_id")
    assert staying.agg(pl.struct("state", "claim_date").n_unique())["state"].max() == 1
    deaths = drawn.exits.filter(cause="death")
    assert deaths.group_by("policy_id").agg(pl.col("date").n_unique())["date"].max() == 1
    assert deaths.join(drawn.policies, "policy_id").is_empty()
    assert 150 < deaths.filter(product="life").height < 300
    lapsed = drawn.exits.filter(cause="lapse", product="rider")
    assert lapsed.join(drawn.policies.filter(product="care"), "policy_id").height > 100
    assert drawn.policies.height + drawn.exits.height == 6000


def test_new_business_never_copies_a_paid_up_policy():
    reduced = INSURED | {"policy_id": "P2", "annuity": 300.0, "paid_up_date": DATE}
    books = [(basis_in(Time.CONTINUOUS), frame([INSURED, reduced]))]
    drawn = simulate(books, {"simple": SOLD}, DATE, on(1), seed=1, new_business=30)
    assert drawn.policies.filter(pl.col("issue_date") > DATE)["annuity"].to_list() == [1000] * 30
    assert drawn.exits.columns == ["policy_id", "cause", "date"]
