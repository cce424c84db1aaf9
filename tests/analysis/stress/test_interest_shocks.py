"""Each shock of interest against a hand calculation on one certain payment."""

from dataclasses import replace
from math import exp, log

import numpy as np
import pytest

from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from valuation.analysis.stress.scenarios import stress
from valuation.analysis.stress.shocks import shocked_curve
from valuation.analysis.stress.solvency_rules import RULES_2016, RULES_2027
from valuation.bases.tables.extrapolation import extrapolated
from valuation.errors import InputError
from valuation.intake.text.toml_file import validate
from valuation.model.curve import Curve, Tail
from valuation.model.scenario import InterestShock, Scenario

UP, DOWN = RULES_2027.interest
IMMORTAL = simple_basis({"active.dead": 0})
ENDOWMENT = {"simple": product(maturity={})}


def rate_used(curve, scenario, years, **columns):
    """The spot rate that discounts one payment, due in a multiple of four years to the day."""
    book = frame([policy(maturity_benefit=1.0, end_date=on(years), **columns)])
    found = stress([(replace(IMMORTAL, curve=curve), book)], ENDOWMENT, DATE, [scenario])
    return found.results["reserve"].item() ** (-1 / years) - 1


def by_hand(r19, r20, ufr, years):
    liquid, ultimate, beyond = 20 * log(1 + r20) - 19 * log(1 + r19), log(1 + ufr), years - 20
    mean = ultimate + (liquid - ultimate) * (1 - exp(-0.11 * beyond)) / (0.11 * beyond)
    return exp((20 * log(1 + r20) + beyond * mean) / years) - 1


@pytest.mark.parametrize(
    ("rate", "scenario", "years", "expected"),
    [
        (0.03, UP, 4, 0.03 * 1.46 + 0.0161),
        (0.03, UP, 20, 0.03 * 1.25 + 0.0088),
        (0.0, UP, 20, 0.0088),
        (0.03, DOWN, 8, 0.03 * 0.62 - 0.0062),
        (0.03, DOWN, 20, 0.03 * 0.50 - 0.0050),
        (-0.005, DOWN, 4, -0.005 * 0.60 - 0.0074),
        (-0.01, DOWN, 4, -0.0125),
        (-0.01, DOWN, 12, -0.0125 + (0.0125 - 0.00893) * 5 / 13),
        (-0.01, DOWN, 20, -0.00893),
        (0.03, RULES_2016.interest[0], 4, 0.03 * 1.59),
        (0.01, RULES_2016.interest[0], 20, 0.02),
        (0.03, RULES_2016.interest[1], 40, 0.03 * (1 - 0.29 + 0.09 * 20 / 70)),
        (-0.005, RULES_2016.interest[1], 4, -0.005),
    ],
)
def test_one_payment_is_discounted_at_the_shocked_rate(rate, scenario, years, expected):
    assert rate_used(Curve.flat(rate), scenario, years) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("scenario", "r19", "r20", "ufr"),
    [
        (UP, 0.02 * 1.26 + 0.0091, 0.02 * 1.25 + 0.0088, 0.0345),
        (DOWN, 0.02 * 0.51 - 0.0052, 0.02 * 0.50 - 0.0050, 0.0315),
    ],
)
def test_beyond_twenty_years_the_shocked_rates_are_extrapolated(scenario, r19, r20, ufr):
    curve = extrapolated(Curve.flat(0.02), Tail())
    assert curve.spots[39] == pytest.approx(by_hand(0.02, 0.02, 0.033, 40))
    assert rate_used(curve, scenario, 40) == pytest.approx(by_hand(r19, r20, ufr, 40))


def test_a_flat_rate_moves_as_far_as_its_extrapolation_would():
    fall = (1 + by_hand(0.005, 0.005, 0.0315, 40)) / (1 + by_hand(0.02, 0.02, 0.033, 40))
    assert rate_used(Curve.flat(0.02), DOWN, 40) == pytest.approx(1.02 * fall - 1)
    own = rate_used(Curve.flat(0.05), DOWN, 40, technical_rate=0.02)
    assert own == pytest.approx(1.02 * fall - 1)


def test_the_tables_serve_up_to_a_currencys_own_first_smoothing_point():
    curve = Curve(maturities=(1,), spots=(0.04,), tail=Tail(first_smoothing_point=150))
    spots = shocked_curve(curve, DOWN.interest).spots_at(np.array([0.5, 50, 55, 70, 100]))
    kept = np.array([0.42, 0.35, 0.35 + 0.45 / 8, 0.35 + 0.45 / 2, 0.8])
    assert spots == pytest.approx(0.04 * kept - [0.0116, 0.0018, 0.0009, 0, 0])


def test_the_ufr_has_the_weight_that_the_directive_asks_forty_years_on():
    """Recital 11 of Regulation (EU) 2026/269: a convergence of 11% gives it 77.5%."""
    start, end = extrapolated(Curve.flat(0), Tail()).discount(np.array([20, 60]))
    assert log(start / end) / 40 / log(1.033) == pytest.approx(0.775, abs=1e-3)


def test_the_last_liquid_forward_weighs_the_forwards_into_and_beyond_the_point():
    curve = Curve(maturities=(15, 20, 30), spots=(0.01, 0.02, 0.025))
    tail = Tail(llfr_weights=((20, 0.4), (30, 0.6)), llfr_from=15)
    forward = 0.4 * log(1.02**20 / 1.01**15) / 5 + 0.6 * log(1.025**30 / 1.02**20) / 10
    first_year = log(1.033) + (forward - log(1.033)) * (1 - exp(-0.11)) / 0.11
    found = extrapolated(curve, tail).discount(np.array(21))
    assert found == pytest.approx(1.02**-20 * exp(-first_year))


@pytest.mark.parametrize(
    ("scenario", "expected"), [(RULES_2016.interest[1], 0.02 * 0.64), (DOWN, 0.02 * 0.62 - 0.0062)]
)
def test_the_volatility_adjustment_is_not_shocked(scenario, expected):
    curve = Curve(maturities=(1,), spots=(0.023,), basic=Curve.flat(0.02))
    assert rate_used(curve, scenario, 8) == pytest.approx(expected + 0.003)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"shifts": [[2, -0.01], [10, -0.02]]}, 0.03 - 0.0125),
        ({"shift": [[2, -0.01], [10, -0.02]], "factor": 0.5}, 0.015 - 0.0125),
        ({"shift": -0.05, "floor": -0.01}, -0.01),
        ({"shift": -0.05, "floor": [[2, 0.0], [6, 0.01]]}, 0.005),
        ({"factor": 0.5}, 0.015),
        ({"factor": 0.5, "basic": True}, 0.02),
    ],
)
def test_a_scenario_takes_shifts_by_maturity_and_a_floor(keys, expected):
    curve = Curve(maturities=(1,), spots=(0.03,), basic=Curve.flat(0.02))
    assert rate_used(curve, Scenario(name="own", interest=keys), 4) == pytest.approx(expected)


def test_a_floor_holds_a_technical_rate_too():
    scenario = Scenario(name="own", interest={"shift": -0.05, "floor": 0})
    assert rate_used(Curve.flat(0.1), scenario, 4, technical_rate=0.02) == pytest.approx(0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shifts": [[5, 0.01], [2, 0.01]]}, "`shifts` must rise"),
        ({"ufr_shift": 0.01}, "only with `extrapolate"),
        ({"rate": 0.01, "floor": 0}, "no other key"),
        ({"floor": -1.25}, "floor"),
    ],
)
def test_a_shock_that_cannot_be_meant_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        validate(InterestShock, keys)
