from itertools import permutations

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats
from scipy.optimize import minimize

from valuation.bases.convergence import NoConvergence, minimise_squares
from valuation.bases.graduation.diagnostics import runs_test, theil
from valuation.bases.graduation.fit import graduate
from valuation.bases.graduation.observed import Observed
from valuation.bases.graduation.settings import Graduation, RateKind
from valuation.bases.graduation.tables import graduate_table
from valuation.errors import InputError

AGES = np.arange(20.0, 100.0)
MAKEHAM = 5e-4 + 3e-5 * np.exp(0.09 * AGES)
LIVES = np.linspace(9000, 300, len(AGES)).round()
DEATHS = np.random.default_rng(1).binomial(LIVES.astype(int), MAKEHAM)
CRUDE = Observed(AGES, DEATHS / LIVES, LIVES)
BANDS = Observed(
    ages=np.array([45.0, 65, 70, 75, 80, 85]),
    rates=np.array([0.01, 0.04, 0.045, 0.12, 0.25, 0.5]),
    ages_to=np.array([64, 69, 74, 79, 84, np.nan]),
)


def fit(observed, method, **settings):
    return graduate(observed, Graduation(method=method, **settings))


def numbers(*values):
    return np.array(values, dtype=float)


def test_kernel_gives_the_rates_of_rodriguez_gonzalez():
    raw = numbers(2772.79, 204.76, 162.64, 115.49, 111.11, 83.675, 97.3, 79.064, 104.39) / 1e6
    fitted = fit(Observed(np.arange(9.0), raw), "kernel", bandwidth=2).fitted
    assert fitted[:2] == pytest.approx([0.00103426, 0.00075033], abs=1e-7)


def test_kernel_weights_each_age_by_its_exposure():
    observed = Observed(numbers(60, 62), numbers(0.1, 0.2), numbers(300, 100))
    assert fit(observed, "kernel", bandwidth=1).at(numbers(61)) == pytest.approx(0.125)


def test_a_very_narrow_kernel_takes_the_nearest_rate():
    observed = Observed(numbers(60, 70), numbers(0.1, 0.2))
    assert fit(observed, "kernel", bandwidth=0.01).at(numbers(63, 68)).tolist() == [0.1, 0.2]


def test_cross_validated_bandwidth_best_predicts_the_rates_left_out():
    rates = 0.2 + 0.05 * np.sin(AGES / 8) + np.random.default_rng(2).normal(0, 0.02, len(AGES))

    def error(bandwidth):
        weights = stats.norm.pdf(AGES[:, None], AGES, bandwidth) * (1 - np.eye(len(AGES)))
        return np.sum((weights @ rates / weights.sum(axis=1) - rates) ** 2)

    best = min(np.arange(0.5, 10, 0.01), key=error)
    chosen = fit(Observed(AGES, rates), "kernel").parameters["bandwidth"]
    assert chosen == pytest.approx(best, abs=0.01)


def test_natural_spline_has_its_closed_form_between_three_points():
    spline = fit(Observed(numbers(0, 1, 2), numbers(0, 0.8, 0)), "spline")
    assert spline.at(numbers(0.5)) == pytest.approx(0.8 * (1.5 * 0.5 - 0.5 * 0.5**3))
    assert spline.diagnostics.aic is None


def test_a_curve_that_dips_below_zero_is_refused_with_its_ages():
    observed = Observed(numbers(60, 65, 70, 75), numbers(0.001, 0.001, 0.002, 0.5))
    with pytest.raises(InputError, match=r"at age 66.*up to age 69.*log"):
        fit(observed, "spline").at(np.arange(60.0, 76))
    assert fit(observed, "gm", r=2, s=0).warnings[0] == "the fitted rate is impossible at ages 60"
    assert fit(observed, "spline", log=True).at(np.arange(60.0, 76)).min() > 0


def test_gm_recovers_the_spanish_prevalence_curve():
    ages, published = np.arange(6.0, 100), [-4.451945122, 5.514517028, -3.094155265]
    rates = np.exp(np.polyval(published[::-1], (ages - 52.5) / 46.5))
    found = fit(Observed(ages, rates), "gm").parameters
    assert (found["r"], found["s"], found["centre"], found["scale"]) == (0, 3, 52.5, 46.5)
    assert [found["b0"], found["b1"], found["b2"]] == pytest.approx(published, rel=1e-8)


@pytest.mark.parametrize(("method", "rates"), [("gm", MAKEHAM), ("lgm", MAKEHAM / (1 + MAKEHAM))])
@pytest.mark.parametrize("exposures", [None, LIVES])
def test_search_over_orders_finds_makehams_law(method, rates, exposures):
    found = fit(Observed(AGES, rates, exposures), method)
    assert found.method == f"{method.upper()}(1, 2)"
    assert found.parameters["a0"] == pytest.approx(5e-4, rel=1e-6)
    assert found.parameters["b1"] / found.parameters["scale"] == pytest.approx(0.09, rel=1e-6)
    assert len(found.parameters["search"]) == 9


def test_with_exposures_a_formula_maximises_the_binomial_likelihood():
    def rates(b):
        return np.exp(b[0] + b[1] * (AGES - 59.5) / 39.5)

    best = minimize(
        lambda b: -stats.binom.logpmf(DEATHS, LIVES, rates(b)).sum(),
        [-5, 3],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    assert fit(CRUDE, "gm", r=0, s=2).fitted == pytest.approx(rates(best.x), rel=1e-5)


def test_a_poisson_fit_expects_as_many_events_as_were_seen():
    observed = Observed(AGES, DEATHS / LIVES, LIVES, kind=RateKind.INTENSITY)
    assert fit(observed, "gm", r=0, s=3).fitted @ LIVES == pytest.approx(DEATHS.sum(), rel=1e-6)


def test_a_formula_is_fitted_to_a_band_by_its_average():
    bands = Observed(AGES[::10], MAKEHAM.reshape(-1, 10).mean(axis=1), ages_to=AGES[9::10])
    assert fit(bands, "gm", r=1, s=2).at(AGES) == pytest.approx(MAKEHAM, rel=1e-7)


PERKS = {"A": 1e-3, "B": 2e-5, "c": 1.11, "D": 1e-4, "K": 30, "H": 5e-4}


def perks_rates(ages):
    a, b, c, d, k, h = PERKS.values()
    return (a + b * c**ages) / (1 + d * c**ages + k * c**-ages) + h


@pytest.mark.parametrize("exposures", [None, np.full(len(AGES), 5000.0)])
def test_perks_parameters_are_recovered(exposures):
    found = fit(Observed(AGES, perks_rates(AGES), exposures), "perks")
    assert found.parameters == pytest.approx(PERKS, rel=1e-5)


def test_the_polynomial_meets_perks_with_the_same_value_and_slope():
    slope = perks_rates(65 + 1e-20j).imag / 1e-20
    terms = [perks_rates(65), slope, 1e-4, -2e-6, 5e-8, 1e-9]
    rates = np.where(AGES <= 65, perks_rates(AGES), np.polyval(terms[::-1], AGES - 65))
    found = fit(Observed(AGES, rates), "perks", join_age=65).parameters
    assert [found[f"p{power}"] for power in range(6)] == pytest.approx(terms, rel=1e-5)


def test_whittaker_solves_its_normal_equations():
    weights, third = np.diag(LIVES / LIVES.mean()), np.diff(np.eye(len(AGES)), 3, axis=0)
    expected = np.linalg.solve(weights + 50 * third.T @ third, weights @ CRUDE.rates)
    assert fit(CRUDE, "whittaker", smoothing=50, order=3).fitted == pytest.approx(expected)


def test_whittaker_fills_missing_ages_and_leaves_a_line_alone():
    ages = numbers(60, 61, 64, 65, 70)
    found = fit(Observed(ages, ages / 100), "whittaker", smoothing=1000)
    assert found.at(numbers(62, 68)) == pytest.approx([0.62, 0.68])


def test_cross_validated_whittaker_is_nearer_the_truth_than_the_crude_rates():
    error = np.linalg.norm(fit(CRUDE, "whittaker").fitted - MAKEHAM)
    assert error < 0.6 * np.linalg.norm(CRUDE.rates - MAKEHAM)


def test_line_passes_through_midpoints_and_an_open_band_is_as_wide_as_the_last():
    line = fit(BANDS, "linear")
    assert line.at(numbers(67, 79.5, 87, 89)) == pytest.approx([0.04, 0.185, 0.5, 0.6])


def test_a_line_that_would_go_negative_stays_level_and_says_so():
    line = fit(BANDS, "linear")
    assert line.at(numbers(45, 54)) == pytest.approx([0.01, 0.01])
    assert "age 45" in line.warnings[0]


def test_the_width_of_an_open_band_can_be_given():
    rates = fit(BANDS, "monotone", open_band_years=12).at(np.arange(85.0, 97))
    assert rates.mean() == pytest.approx(0.5)


def test_monotone_curve_through_a_line_is_that_line():
    line = AGES / 200
    bands = Observed(AGES[::5], line.reshape(-1, 5).mean(axis=1), ages_to=AGES[4::5])
    assert fit(bands, "monotone").at(AGES) == pytest.approx(line)


@given(
    st.lists(st.tuples(st.integers(1, 10), st.integers(0, 1000)), min_size=2, max_size=10),
    st.sampled_from([1, -1, 0]),
)
def test_monotone_curve_keeps_each_average_and_the_direction_of_the_bands(bands, direction):
    widths, per_mille = np.array(bands).T
    rates = np.sort(per_mille)[::direction] / 1000 if direction else per_mille / 1000
    ends = widths.cumsum().astype(float)
    curve = fit(Observed(ends - widths, rates, ages_to=ends - 1), "monotone")
    single = curve.at(np.arange(ends[-1]))
    averages = [part.mean() for part in np.split(single, widths.cumsum()[:-1])]
    assert averages == pytest.approx(rates, abs=1e-7)
    assert (direction * np.diff(single)).min() > -1e-7


def test_theils_coefficient_runs_from_0_to_1():
    assert theil(numbers(3, 4), numbers(3, 4)) == 0
    assert theil(numbers(3, 4), numbers(6, 8)) == pytest.approx(1 / 3)
    assert theil(numbers(3, 4), numbers(0, 0)) == 1


def test_runs_test_counts_the_orders_with_so_few_runs():
    signs = (1, 1, -1, -1, -1, 1, 1)
    runs = [1 + np.count_nonzero(np.diff(order)) for order in set(permutations(signs))]
    assert runs_test(numbers(*signs)) == (3, pytest.approx(np.mean(np.array(runs) <= 3)))


def test_chi_square_of_one_level_rate_is_pearsons_test_of_homogeneity():
    deaths, lives = numbers(12, 20, 9, 30), numbers(100, 150, 120, 160)
    measured = fit(Observed(AGES[:4], deaths / lives, lives), "gm", r=1, s=0).diagnostics
    pearson = stats.chi2_contingency([deaths, lives - deaths])
    deviance = stats.chi2_contingency([deaths, lives - deaths], lambda_="log-likelihood")
    assert (measured.chi_square, measured.chi_square_p) == pytest.approx(pearson[:2], rel=1e-5)
    assert measured.aic == pytest.approx(deviance.statistic + 2)


def test_a_wrong_formula_fails_the_tests_that_the_right_one_passes():
    assert fit(CRUDE, "gm", r=1, s=2).warnings == ()
    warnings = " ".join(fit(CRUDE, "gm", r=1, s=0).warnings)
    assert all(test in warnings for test in ("Theil", "chi-square", "runs"))


def test_a_search_that_finds_no_optimum_says_so():
    with pytest.raises(NoConvergence, match="did not converge"):
        minimise_squares(lambda x: np.sqrt(-1 - x**2), [numbers(1)], "a formula")


def test_an_exponential_cannot_be_fitted_to_rates_of_zero():
    with pytest.raises(NoConvergence):
        fit(Observed(AGES, 0 * AGES), "gm")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": [60, 60]}, "line 3: age 60 repeats"),
        ({"age_to": [64, 62]}, "line 3: age 61 repeats or overlaps"),
        ({"age_to": [None, 65]}, "line 3: age 61 repeats or overlaps"),
        ({"rate": [0.1, None]}, "line 3: age 61 has a rate that is missing"),
        ({"rate": [0.1, 1.5]}, "line 3: age 61 has a probability above 1"),
        ({"exposure": [0, 10]}, "line 2: age 60 has no exposure"),
        ({"sex": ["male", "female"]}, "male: a graduation needs at least 2 rates"),
    ],
)
def test_unusable_rates_are_refused_by_line(columns, message):
    frame = pl.DataFrame({"age": [60, 61], "rate": [0.1, 0.2], "line": [2, 3]} | columns)
    with pytest.raises(InputError, match=message):
        graduate_table(frame, Graduation(method="spline"))


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "spline", "bandwidth": 2},
        {"method": "kernel", "bandwidth": 0},
        {"method": "gm", "r": 1, "s": 1},
        {"method": "gm", "r": 0, "s": 0},
    ],
)
def test_settings_that_mean_nothing_are_refused(settings):
    with pytest.raises(ValidationError):
        Graduation(**settings)


def test_a_table_has_a_fit_for_each_sex_and_grade_and_records_them():
    frame = pl.DataFrame(
        {
            "sex": ["male", "male", "female", "female"],
            "age": [62, 60, 60, 62],
            "grade1": [0.3, 0.1, 0.2, 0.4],
            "grade2": [0.03, 0.01, 0.02, 0.04],
        }
    )
    table = graduate_table(frame, Graduation(method="linear", last_age=63), ["grade1", "grade2"])
    women = table.frame.filter(sex="female")
    assert women["age"].to_list() == [60, 61, 62, 63]
    assert women["grade2"].to_list() == pytest.approx([0.02, 0.03, 0.04, 0.04])
    assert "male grade1: the rates stay level after age 62, where the data end" in table.warnings
    assert table.record()["settings"] == {"method": "linear", "last_age": 63}
    assert len(table.record()["fits"]) == 4
