"""The curves that Solvency II needs: the basic one, and the extrapolation of 2027."""

from math import exp, log

import numpy as np
import pytest

from tests.intake.extracts import save_book
from tests.small_book import flat_basis
from valuation.close.interest import run_interest
from valuation.errors import InputError
from valuation.model.basis import Basis
from valuation.model.curve import Curve, Tail, TailMethod
from valuation.store.bases import load_basis, save_basis

FROM_2027 = {"extrapolation": "solvency2-2027"}


def workbook(folder, **sheets):
    """Synthetic flat curves, laid out as in EIOPA's workbook."""
    labels = [
        "EUR_31_12_2025_SWP_LLP_20_EXT_40_UFR_3.30",
        "SE_31_12_2025_SWP_LLP_10_EXT_10_UFR_3.30",
    ]
    head = [[], [None, "Main menu", "Euro", "Sweden"], [None, None, *labels]]
    return save_book(
        folder,
        **{
            f"RFR_spot_{name}": [*head, *([None, year, rate, rate] for year in range(1, 151))]
            for name, rate in (sheets or {"no_VA": 0.02, "with_VA": 0.022}).items()
        },
    )


def liquid(folder, rate=0.02, name="liquid.csv"):
    (folder / name).write_text(f"maturity,spot\n1,{rate}\n10,{rate}\n20,{rate}\n")
    return folder / name


def curve_of(path, **keys):
    return run_interest(path, keys, None, None, list).curve


def discount_by_hand(rate, point=20, alpha=0.11, years=50):
    later, gap = years - point, log((1 + rate) / 1.033)
    return (1 + rate) ** -point * 1.033**-later * exp(-gap * (1 - exp(-alpha * later)) / alpha)


@pytest.mark.parametrize("keys", [{"volatility_adjustment": True}, {"sheet": "RFR_spot_with_VA"}])
def test_eiopas_adjusted_curve_comes_with_its_basic_one(tmp_path, keys):
    curve = curve_of(workbook(tmp_path), **keys)
    assert (set(curve.spots), set(curve.basic.spots)) == ({0.022}, {0.02})
    assert curve.tail.method is TailMethod.SMITH_WILSON


def test_a_workbook_without_the_basic_sheet_still_serves(tmp_path):
    assert curve_of(workbook(tmp_path, with_VA=0.022), volatility_adjustment=True).basic is None


@pytest.mark.parametrize(
    ("keys", "terms"),
    [
        ({}, {}),
        ({"alpha": 0.2}, {"alpha": 0.2}),
        ({"currency": "SEK"}, {"point": 10, "alpha": 0.4}),
    ],
)
def test_an_earlier_workbook_can_be_extrapolated_as_from_2027(tmp_path, keys, terms):
    curve = curve_of(workbook(tmp_path), **FROM_2027, **keys)
    assert curve.discount(np.array(50)) == pytest.approx(discount_by_hand(0.02, **terms))


def test_liquid_rates_and_their_basic_curve_are_extended_alike(tmp_path):
    keys = {"ufr": 0.033, "basic_curve": str(liquid(tmp_path, 0.01, "basic.csv"))}
    curve = curve_of(liquid(tmp_path), **FROM_2027, **keys)
    found = [one.discount(np.array(50)) for one in (curve, curve.basic)]
    assert found == pytest.approx([discount_by_hand(0.02), discount_by_hand(0.01)])


def test_an_added_adjustment_fades_after_the_first_smoothing_point(tmp_path):
    curve = curve_of(liquid(tmp_path), **FROM_2027, ufr=0.033, add_volatility_adjustment=0.002)
    assert curve.discount(np.array(50)) == pytest.approx(discount_by_hand(1.02 * 1.002 - 1))
    assert curve.basic.discount(np.array(50)) == pytest.approx(discount_by_hand(0.02))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (FROM_2027, "needs ufr"),
        (FROM_2027 | {"ufr": 0.033, "convergence": 60}, "only with smith-wilson"),
        (FROM_2027 | {"ufr": 0.033, "llfr_weights": [[20, 0.5], [30, 0.5]]}, "rate for 30 years"),
        ({"llfr_weights": [[20, 0.5]]}, "sum to 1"),
        ({"add_volatility_adjustment": 0.14}, "add_volatility_adjustment"),
        ({"volatility_adjustment": True}, "basic_curve"),
    ],
)
def test_terms_that_cannot_be_meant_are_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        curve_of(liquid(tmp_path), **keys)


def test_an_adjustment_is_not_added_twice(tmp_path):
    with pytest.raises(InputError, match="already"):
        curve_of(workbook(tmp_path), volatility_adjustment=True, add_volatility_adjustment=0.001)


def test_a_basic_curve_is_stored_and_makes_a_version_but_the_euros_own_terms_do_not(database):
    def saved(**terms):
        curve = Curve(maturities=(1,), spots=(0.03,), **terms)
        return save_basis(database, Basis("flat", flat_basis().transitions, curve)).version

    terms = {"basic": Curve.flat(0.02), "tail": Tail(first_smoothing_point=30)}
    assert [saved(), saved(tail=Tail(method="smith-wilson")), saved(**terms)] == [1, 1, 2]
    stored = load_basis(database, "flat").curve
    assert {"basic": stored.basic, "tail": stored.tail} == terms
