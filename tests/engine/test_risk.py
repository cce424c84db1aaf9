"""Norberg's moments, against closed forms and a simulation of life paths."""

from datetime import date

import numpy as np
import pytest

from tests.reference.cases import random_case, random_terms
from tests.reference.dates import add_months
from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.analysis.stress.risk import policy_risks, portfolio_risk
from valuation.engine.risk import MOMENTS, policy_moments
from valuation.errors import InputError
from valuation.model.basis import Expenses, Lapse, Time

PATHS, YEAR = 400_000, 365.25
FORCES = {
    "active.mild": 0.15,
    "active.severe": 0.05,
    "active.dead": 0.03,
    "mild.active": 0.3,
    "mild.severe": 0.4,
    "mild.dead": 0.1,
    "severe.dead": 0.35,
}
ACTIVE, MILD, SEVERE, DEAD, LAPSED = range(5)
SHARES, LUMP_SUMS = np.array([0, 0.5, 1]), np.array([[0, 1, 3, 0, 0], [0, 0, 2, 0, 0], [0] * 5])
EXPENSES = Expenses(per_policy=40, premium_share=0.05, annuity_share=0.02)
ISSUE = date(2025, 8, 31)
HOLDER = policy(
    issue_date=ISSUE,
    end_date=date(2033, 8, 31),
    premium=1800,
    annuity=12_000,
    lump_sum=1000,
    death_benefit=8000,
)


def moments(basis, contract, holder):
    found = policy_moments(frame([holder]), {"simple": contract}, basis, DATE)
    return found.select(MOMENTS).row(0)


def care(cover=(), **annuity):
    return product(
        premium={},
        annuity={"multiple": {"mild": 0.5, "severe": 1}, "indexation": 0.03, **annuity},
        lump_sum={"multiple": {"active": {"mild": 1, "severe": 3}, "mild": {"severe": 2}}},
        death_benefit={},
        cover=dict(cover),
    )


def assert_within_sampling_error(found, values):
    deviations = values - values.mean()
    # What each path adds to the error of the mean, the variance and the third moment.
    influences = values, deviations**2, deviations**3 - 3 * values.var() * deviations
    for moment, influence in zip(found, influences, strict=True):
        assert abs(moment - influence.mean()) < 4 * influence.std() / np.sqrt(len(values))


def simulated_in_continuous_time(contract, holder):
    """Each path's present value at 4%, sojourn by sojourn, from the contract's wording."""
    rng, terms, cover = np.random.default_rng(1995), contract.annuity, contract.cover

    def years(days):
        return (days - np.datetime64(DATE)).astype(float) / YEAR

    months = np.arange(5, 97)
    dues = add_months(ISSUE, months)
    times, v = years(dues), 1.04 ** -years(dues)
    instalments = 1000 * 1.02 * 1.03 ** (months // 12) * v
    premiums = 150 * 0.95 * v * (months < 96)
    newest = years(add_months(dues, -terms.deferred_months))
    oldest = years(add_months(dues, -terms.deferred_months - (terms.max_months or 999)))
    rates = np.zeros((3, 5))
    rates[ACTIVE, LAPSED] = -np.log(0.95)
    names = ["active", "mild", "severe", "dead"]
    for move, force in FORCES.items():
        rates[tuple(map(names.index, move.split(".")))] = force

    def total(amounts, first, last):
        sums = np.append(0, amounts.cumsum())
        return sums[np.maximum(last, first)] - sums[first]

    values, path = np.zeros(PATHS), np.arange(PATHS)
    state, now = np.full(PATHS, names.index(holder["state"])), np.zeros(PATHS)
    began = np.full(PATHS, years(np.datetime64(holder.get("claim_date", DATE))))
    while len(path):
        waits = rng.exponential(size=(len(path), 5)) / np.maximum(rates[state], 1e-300)
        entered, then = waits.argmin(axis=1), np.minimum(now + waits.min(axis=1), times[-1])
        first, last = np.searchsorted(times, [now, then], side="right")
        payable = (
            np.searchsorted([*newest], began, "right"),
            np.searchsorted(oldest, began, "right"),
        )
        paid = total(instalments, np.maximum(first, payable[0]), np.minimum(last, payable[1]))
        values[path] += paid * SHARES[state] - total(premiums, first, last) * (state == ACTIVE)
        values[path] += 40 * (1.04**-now - 1.04**-then) / np.log(1.04)
        claims = (state == ACTIVE) & (entered < DEAD)
        void = claims & (then < years(add_months(ISSUE, cover.waiting_months)))
        benefit = 1000 * LUMP_SUMS[state, entered] + 8000 * (entered == DEAD)
        benefit = np.where(void, 150 * (5 + last) * cover.refund_premiums, benefit)
        values[path] += benefit * 1.04**-then * (then < times[-1])
        going = (entered < DEAD) & ~void & (then < times[-1])
        began = np.where(claims, then, began)[going]
        path, state, now = path[going], entered[going], then[going]
    return values


@pytest.mark.parametrize(
    ("contract", "holder"),
    [
        (care(), HOLDER),
        (care({"waiting_months": 18, "refund_premiums": True}, deferred_months=3), HOLDER),
        (care(deferred_months=2, max_months=10), HOLDER),
        (
            care(deferred_months=3, max_months=24),
            HOLDER | {"state": "mild", "claim_date": date(2025, 11, 10)},
        ),
    ],
    ids=["plain", "waiting and deferred", "maximum", "open claim"],
)
def test_moments_agree_with_simulated_life_paths(contract, holder):
    basis = simple_basis(FORCES, interest=0.04, lapse=Lapse(rates=(0.05,)), expenses=EXPENSES)
    values = simulated_in_continuous_time(contract, holder)
    assert_within_sampling_error(moments(basis, contract, holder), values)


def simulated_as_sold(contract, basis):
    """Each path's present value at 4%, with two bands of duration and paid-up cover.

    A life is active or ill, and a paid-up one keeps a share of the annuity alone.
    """
    rng, terms, paid_up = np.random.default_rng(2011), contract.annuity, contract.paid_up
    rise, in_claim = 1 + terms.indexation, 1 + (terms.claim_indexation or terms.indexation)
    months = np.arange(5, 97)
    times = (add_months(ISSUE, months) - np.datetime64(DATE)).astype(float) / YEAR
    anniversaries, end = times[months % 12 == 0], times[-1]
    premiums = np.append(0, np.cumsum(150 * 1.04**-times * (months < 96)))
    instalments = np.append(0, np.cumsum(1000 * in_claim ** (months // 12) * 1.04**-times))
    (_, incidence, mortality), _, _ = basis.transitions.intensities[0, 0, -1, 0]
    recovery, _, death = basis.transitions.intensities[0, 0, :, 0, 1].T[:, [0, -1]]
    exits, band, lapse = recovery + death, basis.transitions.durations[-1], -np.log(0.85)

    values, path, now = np.zeros(PATHS), np.arange(PATHS), np.zeros(PATHS)
    paying, share, frozen = np.ones(PATHS, bool), np.ones(PATHS), np.full(PATHS, np.inf)
    while len(path):
        forces = incidence + mortality + lapse * paying[path]
        then = now + rng.exponential(1 / forces)
        first, last = np.searchsorted(times, [now, then], side="right")
        values[path] -= (premiums[last] - premiums[first]) * paying[path]
        event, years = rng.random(len(path)) * forces, np.searchsorted(anniversaries, then)
        ill, lapsed = event < incidence, event > incidence + mortality

        scale = np.interp(years, *zip(*paid_up.scale, strict=True), left=0) if paid_up else 0 * now
        kept = lapsed & (scale > 0) & (rng.random(len(path)) < basis.lapse.paid_up_share)
        paying[path[kept]], share[path[kept]] = False, scale[kept]
        if paid_up and not paid_up.indexed:
            frozen[path[kept]] = years[kept]

        hazard = rng.exponential(size=len(path))
        late = hazard > exits[0] * band
        stay = ill * np.where(late, band + (hazard - exits[0] * band) / exits[1], hazard / exits[0])
        level = share[path] * rise ** np.minimum(years, frozen[path]) / in_claim**years
        values[path] += level * (
            instalments[np.searchsorted(times, then + stay, side="right")] - instalments[last]
        )
        recovered = ill & (rng.random(len(path)) < (recovery / exits)[late * 1])
        going = (kept | recovered) & (then + stay < end)
        path, now = path[going], (then + stay)[going]
    return values


@pytest.mark.parametrize(
    ("by_duration", "annuity", "paid_up"),
    [
        (True, {}, None),
        (False, {}, {}),
        (False, {}, {"indexed": False}),
        (False, {"claim_indexation": 0.15}, None),
        (True, {"claim_indexation": 0.15}, {"indexed": False}),
    ],
    ids=["rates by duration", "paid-up", "level paid-up", "claim indexation", "all together"],
)
def test_moments_of_contracts_as_sold_agree_with_simulated_life_paths(
    by_duration, annuity, paid_up
):
    bands = slice(0 if by_duration else 1, None)
    forces = {"active.ill": 0.2, "active.dead": 0.03}
    forces |= {"ill.active": [[1.2], [0.2]][bands], "ill.dead": [[0.9], [0.15]][bands]}
    basis = simple_basis(
        forces,
        interest=0.04,
        bands=(0, 0.5) if by_duration else (0,),
        lapse=Lapse(rates=(0.15,), paid_up_share=0.7),
    )
    contract = product(
        premium={},
        annuity={"multiple": {"ill": 1}, "indexation": 0.06, **annuity},
        paid_up=None if paid_up is None else {"scale": [[1, 0.4], [5, 0.9]], **paid_up},
    )
    holder = HOLDER | {"lump_sum": 0, "death_benefit": 0}
    values = simulated_as_sold(contract, basis)
    assert_within_sampling_error(moments(basis, contract, holder), values)


def test_annual_moments_agree_with_simulated_life_paths():
    basis = simple_basis(
        FORCES, interest=0.04, time=Time.ANNUAL, lapse=Lapse(rates=(0.05,)), expenses=EXPENSES
    )
    rng, bounds = np.random.default_rng(2003), basis.transitions.probabilities[0, 0, 0].cumsum(1)
    values, path, state = np.zeros(PATHS), np.arange(PATHS), np.zeros(PATHS, int)
    for year in range(1, 9):
        entered = (rng.random((len(path), 1)) > bounds[state, :-1]).sum(axis=1)
        outgo = 1000 * LUMP_SUMS[state, entered] + 8000 * (entered == DEAD)
        outgo = outgo + 12_000 * 1.02 * 1.03**year * np.append(SHARES, 0)[entered]
        lapsed = (entered == ACTIVE) & (rng.random(len(path)) < 0.05)
        going = (entered < DEAD) & ~lapsed & (year < 8)
        values[path] += (outgo + going * (40 - 1800 * 0.95 * (entered == ACTIVE))) / 1.04**year
        path, state = path[going], entered[going]
    holder = HOLDER | {"issue_date": DATE, "end_date": on(8)}
    assert_within_sampling_error(moments(basis, care(), holder), values)


@pytest.mark.parametrize("force", [0.05, 50])
def test_term_cover_has_the_moments_of_its_closed_form(force):
    basis = simple_basis({"active.dead": force}, interest=0.04)
    found = moments(basis, product(death_benefit={}), policy(death_benefit=1, end_date=on(8)))
    forces = force + np.log(1.04) * np.arange(1, 4)
    first, second, third = force / forces * -np.expm1(-8 * forces)
    assert found[:2] == pytest.approx((first, second - first**2), rel=1e-6)
    assert found[2] == pytest.approx(third - 3 * first * second + 2 * first**3, rel=1e-4)


def test_a_continuous_life_annuity_varies_as_the_discount_at_death_does():
    basis, delta = simple_basis({"active.dead": 0.6}, interest=0.04), np.log(1.04)
    contract = product(annuity={"multiple": {"active": 1}, "frequency": "continuous"})
    first, second, third = 0.6 / (0.6 + delta * np.arange(1, 4))
    central = np.array([second - first**2, third - 3 * first * second + 2 * first**3])
    found = moments(basis, contract, policy(annuity=1))
    assert found[1:] == pytest.approx(central / [delta**2, -(delta**3)], rel=1e-6)


@pytest.mark.parametrize("time", Time)
def test_the_mean_is_the_independent_solvers_reserve_whatever_the_terms(time):
    for seed in range(16):
        terms = random_terms(seed, time)
        if "continuous" in terms:
            terms -= {"deferred", "maximum", "overrides", "month_ends"}
        case = random_case(seed, terms, time, policies=3, years=3)
        exact = case.solve()
        error = policy_moments(*case.arguments)["mean"].to_numpy() - exact @ [1, 1, -1]
        assert (np.abs(error) <= 5e-4 * exact.sum(axis=1) + 0.01).all(), seed


def test_independent_lives_add_their_variances_and_dilute_their_skewness():
    basis, products = simple_basis({"active.dead": 0.05}), {"simple": product(death_benefit={})}
    holders = [policy(policy_id=str(n), death_benefit=1000, end_date=on(4)) for n in range(100)]
    books = [(basis, frame(holders[:30])), (basis, frame([*holders[30:], policy(state="dead")]))]
    found, q = portfolio_risk(books, products, DATE), -np.expm1(-0.2)
    assert (found.policies, found.in_force) == (101, 100)
    assert found.standard_deviation == pytest.approx(1000 * np.sqrt(100 * q * (1 - q)))
    assert found.skewness == pytest.approx((1 - 2 * q) / np.sqrt(100 * q * (1 - q)))


@pytest.mark.parametrize("time", Time)
def test_a_certain_amount_has_no_spread_and_no_skewness(time):
    basis, products = simple_basis(FORCES, time=time), {"simple": product(death_benefit={})}
    holder = frame([policy(death_benefit=1000, issue_date=ISSUE)])
    found = policy_risks(holder, products, basis, DATE).row(0)
    assert found[2:] == (pytest.approx(1000), 0, None)


def test_a_window_on_a_continuous_annuity_is_refused_by_name():
    with pytest.raises(InputError, match="policy P1, column deferred_months"):
        moments(simple_basis(FORCES), care(frequency="continuous", deferred_months=3), HOLDER)
