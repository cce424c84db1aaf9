"""Lives and cash flows by period, with each policy followed on its own dates."""

import numpy as np
import pytest

from tests.engine.agreement import CENT, ends_of
from tests.reference.cases import random_case, random_terms
from tests.reference.solver import Flows, flows
from valuation.engine.projection import project_policies
from valuation.model.basis import Time
from valuation.model.periods import Period

COUNTS = ("policies", "paid_up", "new_claims", "deaths", "lapses", "made_paid_up", "expiries")


def assert_flows_agree(case, ends, found):
    """To the accuracy promised for values, as a share of the policy's largest figure of a kind."""
    for number, holder in enumerate(case.policies):
        exact = flows(holder, case.product, case.basis, case.date, ends)
        for name, figures in zip(Flows._fields, exact, strict=True):
            allowed = case.tolerance(holder) * np.abs(figures).max()
            allowed += 1e-6 if name in COUNTS else CENT
            assert np.abs(getattr(found, name)[number] - figures).max() <= allowed, (name, holder)


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("seed", range(700, 709))
def test_lives_and_flows_by_period_agree_with_the_independent_solver(seed, time):
    case = random_case(seed, random_terms(seed, time), time, policies=4, years=6)
    ends = ends_of(case, list(Period)[seed % len(Period)])
    assert_flows_agree(case, ends, project_policies(*case.arguments, ends, np.arange(4)))


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("seed", range(720, 722))
def test_a_projection_without_reserves_agrees_as_far_as_it_goes(seed, time):
    case = random_case(seed, random_terms(seed, time), time, policies=4, years=6)
    ends = ends_of(case, Period.QUARTER)[:6]
    found = project_policies(*case.arguments, ends, np.arange(4), reserves=False)
    assert_flows_agree(case, ends, found)
    assert np.isnan(found.reserve).all()
