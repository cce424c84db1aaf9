import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.optimize import approx_fprime

from valuation.bases.convergence import NoConvergence
from valuation.bases.likelihood.counts import estimate_intensities, estimate_probabilities
from valuation.bases.likelihood.markov import Likelihood
from valuation.bases.likelihood.panel import PanelModel, fit_panel
from valuation.errors import InputError

COUNTS = pl.DataFrame({"from": "active", "to": ["active", "dead", "sick"], "count": [90, 0, 10]})


def limits(frame):
    return frame.select("rate", "lower", "upper").to_numpy()


def test_counts_give_shares_with_clopper_pearson_intervals():
    expected = [(n / 100, *stats.binomtest(n, 100).proportion_ci(0.9)) for n in (90, 0, 10)]
    assert limits(estimate_probabilities(COUNTS, 0.9).frame) == pytest.approx(np.array(expected))


def test_those_who_stayed_may_be_the_rest_of_an_exposure():
    movers = COUNTS.tail(2).with_columns(exposure=100)
    assert estimate_probabilities(movers).frame["rate"].to_list() == [0, 0.1]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (COUNTS.tail(2), "who stayed in this state are not counted"),
        (COUNTS.with_columns(exposure=50), "not the number of lives"),
        (COUNTS.with_columns(count=-1), "negative"),
        (pl.concat([COUNTS, COUNTS]), "more than one row"),
    ],
)
def test_counts_that_cannot_be_right_are_refused(counts, message):
    with pytest.raises(InputError, match=message):
        estimate_probabilities(counts)


def test_exposures_give_intensities_with_exact_poisson_intervals():
    ((rate, lower, upper),) = limits(
        estimate_intensities(COUNTS.tail(1).with_columns(exposure=400)).frame
    )
    assert rate == 0.025
    assert stats.poisson.sf(9, lower * 400) == pytest.approx(0.025)
    assert stats.poisson.cdf(10, upper * 400) == pytest.approx(0.025)


def test_a_transition_not_listed_at_one_age_counts_as_none_there():
    rows = {"age": [70, 70, 71], "to": ["dead", "sick", "dead"], "count": 2, "exposure": 100}
    estimates = estimate_intensities(pl.DataFrame(rows | {"from": "active"}))
    assert estimates.frame.filter(to="sick")["rate"].to_list() == [0.02, 0]
    assert "counted as 0: 1" in estimates.warnings[0]


def histories(*groups):
    """From (lives, first state, last state, years between, age at first)."""
    lives = [group[1:] for group in groups for _ in range(group[0])]
    rows = [
        (life, state, float(time), age + time)
        for life, (first, last, years, age) in enumerate(lives)
        for state, time in ((first, 0), (last, years))
    ]
    return pl.DataFrame(rows, ["id", "state", "time", "age"], orient="row", strict=False)


def test_exactly_dated_deaths_give_deaths_over_exposure_with_its_wald_interval():
    fit = fit_panel(histories((75, "alive", "alive", 2, 70), (25, "alive", "dead", 1, 70)))
    factor = np.exp(stats.norm.ppf(0.975) / np.sqrt(25))
    assert limits(fit.frame)[0] == pytest.approx(np.array([1, 1 / factor, factor]) / 7, rel=1e-4)
    assert fit.minus_two_log_likelihood == pytest.approx(-2 * (25 * np.log(1 / 7) - 25))


def test_deaths_found_at_a_survey_give_the_force_of_the_share_surviving():
    panel = histories((75, "alive", "alive", 2, 70), (25, "alive", "dead", 2, 70))
    fit = fit_panel(panel, PanelModel(exact_death=False))
    assert fit.frame["rate"][0] == pytest.approx(-np.log(0.75) / 2, rel=1e-5)
    assert "every one falls at the time of a survey" in fit_panel(panel).warnings[0]


def test_moves_hidden_between_surveys_are_allowed_for():
    moves = [(80, "a", "a"), (20, "a", "b"), (30, "b", "a"), (70, "b", "b")]
    fit = fit_panel(histories(*((*move, 1, 70) for move in moves)))
    total = -np.log(1 - 0.2 - 0.3)
    assert fit.frame["rate"].to_list() == pytest.approx([0.4 * total, 0.6 * total], rel=1e-5)


def test_an_age_effect_gives_back_the_force_at_two_ages_and_gompertz_between():
    panel = histories(
        (90, "alive", "alive", 1, 60),
        (10, "alive", "dead", 1, 60),
        (60, "alive", "alive", 1, 80),
        (40, "alive", "dead", 1, 80),
    )
    fit = fit_panel(panel, PanelModel(exact_death=False, age_effect=True))
    young, old = -np.log(0.9), -np.log(0.6)
    assert fit.table([60, 70, 80])["rate"].to_list() == pytest.approx(
        [young, np.sqrt(young * old), old], rel=1e-5
    )


def test_an_interval_is_cut_at_birthdays_and_its_gradient_is_exact():
    intensities = np.random.default_rng(4).uniform(0.1, 0.5, (3, 3, 3)) * (1 - np.eye(3))
    intensities[:, 2] = 0
    likelihood = Likelihood.of(
        start=np.array([0, 1]),
        end=np.array([2, 0]),
        count=np.array([1.0, 2.0]),
        dated=np.array([True, False]),
        years=np.array([1.75, 0.5]),
        ages=np.array([0.5, 1.25]),
    )
    q = [rates - np.diag(rates.sum(axis=1)) for rates in intensities]
    death = (expm(q[0] / 2) @ expm(q[1]) @ expm(q[2] / 4) @ q[2])[0, 2]
    log, gradient = likelihood.log_and_gradient(intensities)
    assert log == pytest.approx(np.log(death) + 2 * np.log(expm(q[1] / 2)[1, 0]))
    numeric = approx_fprime(
        intensities.ravel(), lambda x: likelihood.log_and_gradient(x.reshape(3, 3, 3))[0]
    ).reshape(3, 3, 3)
    assert gradient[:, :2] == pytest.approx(numeric[:, :2], abs=1e-5)


def test_a_transition_that_nobody_makes_has_a_rate_of_zero_and_a_warning():
    panel = histories((8, "a", "a", 1, 70), (2, "a", "b", 1, 70), (5, "b", "b", 1, 70))
    fit = fit_panel(panel, PanelModel(transitions={"a": ["b"], "b": ["a"]}))
    assert fit.frame.row(1) == ("b", "a", 0, None, None)
    assert "from b to a is 0" in fit.warnings[0]


def test_a_rate_with_no_finite_maximum_does_not_converge():
    with pytest.raises(NoConvergence, match="did not converge"):
        fit_panel(histories((20, "alive", "dead", 1, 70)), PanelModel(exact_death=False))


@pytest.mark.parametrize(
    ("last", "model", "message"),
    [
        (("dead", "a", 1), {}, "alive after its death"),
        (("a", "b", 0), {}, "time of the life's last observation"),
        (("b", "a", 1), {"transitions": {"a": ["b"], "b": ["dead"]}}, "no way from b to a"),
        (("b", "a", 1), {"transitions": {"a": ["deed"]}}, "Did you mean 'dead'"),
    ],
)
def test_impossible_histories_are_refused(last, model, message):
    panel = histories((3, "a", "b", 1, 70), (3, "b", "dead", 1, 70), (1, *last, 70))
    with pytest.raises(InputError, match=message):
        fit_panel(panel, PanelModel(**model))


def test_times_in_months_are_caught_by_the_ages():
    panel = histories((3, "a", "b", 1, 70)).with_columns(pl.col("time") * 12)
    with pytest.raises(InputError, match="times in years"):
        fit_panel(panel)
