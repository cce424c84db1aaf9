import numpy as np
import polars as pl
import pytest
from scipy.optimize import brute, curve_fit

from valuation.bases.dependent_mortality.fit import fit_forms
from valuation.bases.dependent_mortality.forms import DependentMortality, Form, ordering_warnings
from valuation.bases.dependent_mortality.presets import preset
from valuation.errors import InputError

X = np.arange(50.0, 100.0)


def general(ages):
    return 2e-3 + 3e-5 * np.exp(0.09 * ages)


Q = general(X)
NOISE = np.exp(np.random.default_rng(3).normal(0, 0.05, len(X)))
SPANISH_MEN = {"delta": 0.245, "lambda": 1.135, "inflection_age": 62.5}


def rickayzen_walsh(ages, delta, slope, inflection):
    return general(ages) + delta / (1 + slope ** (inflection - ages))


def experience(dependent, **columns):
    return pl.DataFrame({"age": X, "general": Q, "dependent": dependent, **columns})


@pytest.mark.parametrize(
    ("form", "parameters", "dependent"),
    [
        ("additive", {"alpha": 0.155}, Q + 0.155),
        ("rickayzen-walsh", SPANISH_MEN, rickayzen_walsh(X, 0.245, 1.135, 62.5)),
        ("multiplicative", {"beta": 1.7}, 1.7 * Q),
        (
            "declining-multiple",
            {"omega": 2, "phi": 0.01089},
            Q * np.maximum(2 - 0.01089 * X, 1),
        ),
        ("linear", {"beta": 0.56, "alpha": 0.11}, 0.56 * Q + 0.11),
        ("mixed", {"beta": 0.8} | SPANISH_MEN, rickayzen_walsh(X, 0.245, 1.135, 62.5) - 0.2 * Q),
    ],
)
def test_the_form_that_made_the_data_ranks_first_with_its_parameters(form, parameters, dependent):
    fits = fit_forms(experience(dependent))
    assert (fits[0].method, fits[0].sse) == (form, 0)
    assert fits[0].mortality.parameters == pytest.approx(parameters, rel=1e-6)
    assert sorted(fit.method for fit in fits) == sorted(Form)


def test_an_age_shift_reads_general_mortality_beyond_the_dependants_ages():
    dependent = pl.Series(general(X + 7)).scatter(range(43, 50), None)
    best = fit_forms(experience(dependent))[0]
    assert best.mortality == DependentMortality(Form.AGE_SHIFT, {"shift": 7})


def test_an_age_shift_continues_a_gompertz_table_up_to_certain_death():
    gompertz = np.array([[0.1, 0.2, 0.4], [0.01, 0.02, np.nan]])
    shifted = DependentMortality(Form.AGE_SHIFT, {"shift": 2}).rates(X[:3], gompertz)
    np.testing.assert_allclose(shifted, [[0.4, 0.8, 1], [0.04, 0.08, np.nan]])


def test_on_noisy_data_each_form_reaches_the_least_squares_of_another_solver():
    dependent = rickayzen_walsh(X, 0.245, 1.135, 62.5) * NOISE
    sse = {fit.method: fit.sse for fit in fit_forms(experience(dependent))}
    best, _ = curve_fit(rickayzen_walsh, X, dependent, [0.245, 1.135, 62.5])
    _, least, *_ = brute(
        lambda p: np.sum((Q * np.maximum(p[0] - p[1] * X, 1) - dependent) ** 2),
        [(0, 60), (0, 0.6)],
        full_output=True,
    )
    assert sse["rickayzen-walsh"] == pytest.approx(
        np.sum((rickayzen_walsh(X, *best) - dependent) ** 2)
    )
    assert sse["declining-multiple"] <= least
    assert sse["additive"] == pytest.approx(len(X) * np.var(dependent - Q))
    assert sse["mixed"] <= sse["rickayzen-walsh"] <= sse["additive"]
    assert list(sse.values()) == sorted(sse.values())


def test_exposures_weight_the_ages():
    lives = np.linspace(1000, 10, len(X))
    (fit,) = fit_forms(experience(Q + X / 500, exposure=lives), [Form.ADDITIVE])
    assert fit.mortality.parameters["alpha"] == pytest.approx(np.average(X / 500, weights=lives))


def test_an_extra_mortality_that_never_levels_off_is_fitted_with_a_warning():
    (fit,) = fit_forms(experience(Q + 1e-4 * np.exp(0.07 * X)), [Form.RICKAYZEN_WALSH])
    assert fit.theil < 1e-4
    assert "inflection age is outside the data" in fit.warnings[0]


def test_too_few_ages_for_a_form_are_refused():
    with pytest.raises(InputError, match="the mixed form needs at least 4 rates"):
        fit_forms(experience(Q + 0.1).head(3))


@pytest.mark.parametrize(
    ("name", "sex", "age", "expected"),
    [
        ("es-additive", "female", 80, 0.01 + 0.111),
        ("es-rickayzen-walsh", "male", 62.5, 0.01 + 0.245 / 2),
        ("es-rickayzen-walsh", "female", 59.61, 0.01 + 0.165 / (1 + 1 / 1.09)),
        ("es-declining-multiple", "male", 100, 0.01 * 1.59),
        ("leung", "female", 50, 0.01 + 0.075),
        ("boladeras", "male", 92, 0.01),
    ],
)
def test_presets_give_the_published_formulas(name, sex, age, expected):
    assert preset(name, sex).rates(np.array([age]), np.array([0.01])) == pytest.approx(expected)


def test_an_unknown_preset_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'es-additive'"):
        preset("es-aditive", "male")


def test_a_form_takes_exactly_its_own_parameters():
    with pytest.raises(InputError, match="Give beta, alpha"):
        DependentMortality(Form.LINEAR, {"beta": 1, "delta": 0.1})


def test_rates_out_of_order_are_reported_with_their_ages():
    population = np.array([0.1, 0.2, 0.3, 0.4])
    dependent, active = np.array([0.3, 0.35, 0.25, 0.2]), np.array([0.11, 0.1, 0.1, 0.1])
    assert ordering_warnings(X[:4], dependent, population, active) == (
        "the mortality of dependants falls with age at ages 52-53",
        "the mortality of dependants is below general mortality at ages 52-53",
        "the mortality of active lives is above general mortality at ages 50",
    )
    assert ordering_warnings(X, Q + 0.1, Q, Q / 2) == ()
