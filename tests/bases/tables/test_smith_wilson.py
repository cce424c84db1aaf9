import numpy as np
import polars as pl
import pytest

from valuation.bases.tables.smith_wilson import calibrated_alpha, smith_wilson
from valuation.errors import InputError
from valuation.model.curve import Curve

LIQUID = Curve(maturities=(1, 2, 5, 10, 20), spots=(-0.004, 0.002, 0.011, 0.018, 0.021))


def force_at(curve, year):
    before, after = curve.discount(np.array([year - 1.0, year + 1.0]))
    return np.log(before / after) / 2


def test_the_curve_passes_through_the_liquid_rates_and_tends_to_the_ultimate_one():
    curve = smith_wilson(LIQUID, 0.033, 0.12)
    years = np.array(LIQUID.maturities)
    assert curve.discount(years) == pytest.approx(LIQUID.discount(years), rel=1e-12)
    assert force_at(curve, 149) == pytest.approx(np.log(1.033), abs=1e-7)


def test_rates_at_the_ultimate_one_stay_there():
    assert smith_wilson(Curve.flat(0.033), 0.033).spots == pytest.approx([0.033] * 150)


def test_alpha_brings_the_forward_rate_within_a_basis_point_at_sixty_years():
    gap = np.log(1.033) - force_at(smith_wilson(LIQUID, 0.033), 60)
    assert gap == pytest.approx(1e-4, rel=0.01)


def test_a_convergence_point_among_the_liquid_rates_is_refused():
    with pytest.raises(InputError, match="convergence"):
        calibrated_alpha(LIQUID, 0.033, 15)


@pytest.mark.parametrize("day", ["2020-12-31", "2022-12-31", "2025-12-31"])
def test_eiopas_curve_follows_from_its_first_twenty_rates(samples, day):
    published = pl.read_csv(samples / "curves/eur_spot.csv").filter(date=day, curve="no_VA")["spot"]
    given = pl.read_csv(samples / "curves/eur_sw_params.csv").filter(date=day, curve="no_VA")
    years = tuple(range(1, 21))
    liquid = Curve(maturities=years, spots=tuple(published[year - 1] for year in years))
    curve = smith_wilson(liquid, given["ufr_pct"].item() / 100, given["alpha"].item())
    # EIOPA rounds its rates to a tenth of a basis point, and extrapolation magnifies that.
    assert curve.spots == pytest.approx(published.to_list(), abs=5e-5)
