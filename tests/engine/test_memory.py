"""The command line seldom collects garbage, so a batch's arrays must go when it is done."""

import gc
from datetime import timedelta

import numpy as np
import pytest

from tests.reference.cases import random_case
from valuation.engine.projection import project_policies
from valuation.engine.reserves import value_policies
from valuation.engine.risk import policy_moments
from valuation.model.basis import Time


def project(policies, products, basis, date):
    groups = np.arange(policies.height)
    return project_policies(policies, products, basis, date, [date + timedelta(days=400)], groups)


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("work", [value_policies, project, policy_moments])
def test_the_engine_leaves_none_of_its_objects_in_a_cycle(work, time):
    terms = {"lapses", "waiting"} | ({"bands"} if time is Time.CONTINUOUS else set())
    arguments = random_case(1, terms, time, policies=4, years=6).arguments
    work(*arguments)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        work(*arguments)
        gc.collect()
        left = {type(one) for one in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert [kind for kind in left if kind.__module__.startswith("valuation.")] == []
