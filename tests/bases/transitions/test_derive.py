import numpy as np
import polars as pl
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

from valuation.bases.transitions.derive import from_intensities, from_probabilities
from valuation.bases.transitions.interpolation import Extrapolation, Interpolation
from valuation.errors import InputError
from valuation.model.basis import Time
from valuation.model.states import StateSpace
from valuation.model.transitions import generator

STATES = StateSpace(("healthy", "sick", "dead"))
SWAPPING = [(60, "healthy", "sick", 0.7), (60, "sick", "healthy", 0.7)]


def table(rows, *extra):
    return pl.DataFrame(rows, schema=["age", "from", "to", "rate", *extra], orient="row")


def deaths(ages, rates):
    return table([(age, "healthy", "dead", rate) for age, rate in zip(ages, rates, strict=True)])


def death_force(transitions, ages):
    cells = np.searchsorted(transitions.ages, ages, side="right") - 1
    force = transitions.intensities[0, 0, 0, cells, 0, 2]
    if transitions.slopes is None:
        return force
    return force + transitions.slopes[0, 0, 0, cells, 0, 2] * (ages - transitions.ages[cells])


def test_a_step_rate_holds_until_the_next_listed_age_even_a_fractional_one():
    transitions = from_intensities(deaths([60.0, 62.5], [0.1, 0.3]), STATES).transitions
    assert transitions.ages.tolist() == [60, 61, 62, 62.5, 63]
    assert transitions.probabilities[1, 0, :, 0, 0] == pytest.approx(np.exp([-0.1, -0.1, -0.2]))


def test_the_last_rates_hold_to_a_later_limiting_age_with_a_warning():
    derived = from_intensities(deaths([60, 70], [0.1, 0.3]), STATES, limiting_age=90)
    assert death_force(derived.transitions, np.array([89.5])) == [0.3]
    assert any("ends at age 70" in warning for warning in derived.warnings)


def test_each_transition_may_list_its_own_ages():
    rows = [(60, "healthy", "dead", 0.1), (65, "healthy", "sick", 0.2), (60, "sick", "dead", 0.3)]
    for interpolation in Interpolation:
        derived = from_intensities(table(rows), STATES, interpolation=interpolation)
        assert derived.transitions.intensities[0, 0, 0, 0, 0].tolist() == [0, 0, 0.1]
        assert derived.transitions.intensities[0, 0, 0, -1, 0].tolist() == [0, 0.2, 0.1]
        assert "healthy -> sick is 0 before age 65, its first." in derived.warnings


@pytest.mark.parametrize("growth", [0.09, 1.0])
def test_log_linear_rates_follow_gompertz_to_one_part_in_100_000(growth):
    law = lambda ages: 1e-3 * np.exp(growth * (ages - 60))  # noqa: E731
    knots, ages = np.array([60, 65, 70]), np.linspace(60, 74.99, 3001)
    derived = from_intensities(
        deaths(knots, law(knots) / 10),
        STATES,
        limiting_age=75,
        interpolation=Interpolation.LOG_LINEAR,
        extrapolation=Extrapolation.MORTALITY,
    )
    assert death_force(derived.transitions, ages) == pytest.approx(law(ages) / 10, rel=1e-5)


def test_a_spline_is_natural():
    knots, rates = [50, 60, 70, 80, 90], [0.01, 0.012, 0.05, 0.07, 0.3]
    ages = np.linspace(50, 90, 2001)
    derived = from_intensities(deaths(knots, rates), STATES, interpolation=Interpolation.SPLINE)
    expected = CubicSpline(knots, rates, bc_type="natural")(ages)
    assert death_force(derived.transitions, ages) == pytest.approx(expected, rel=1e-5)


def test_a_spline_that_dips_below_zero_is_refused():
    rates = deaths([50, 60, 70, 80], [0.001, 0.001, 0.001, 0.5])
    with pytest.raises(InputError, match=r"healthy -> dead is negative.* at age 6\d.*log-linear"):
        from_intensities(rates, STATES, interpolation=Interpolation.SPLINE)


def test_the_matrices_of_sloping_rates_solve_kolmogorovs_equation():
    start, end = np.array([[0, 1, 0.2], [2, 0, 0.1], [0, 0, 0]]), np.array([[0, 3, 0], [0.5, 0, 4]])
    end = np.vstack([end, np.zeros(3)])
    rows = [
        (age, STATES.names[origin], STATES.names[target], rates[origin, target])
        for age, rates in ((60, start), (61, end))
        for origin, target in ((0, 1), (0, 2), (1, 0), (1, 2))
    ]
    derived = from_intensities(table(rows), STATES, interpolation=Interpolation.LINEAR)
    exact = solve_ivp(
        lambda t, p: (p.reshape(3, 3) @ generator(start + t * (end - start))).ravel(),
        (0, 1),
        np.eye(3).ravel(),
        rtol=1e-11,
        atol=1e-13,
    )
    assert derived.transitions.probabilities[0, 0, 0].ravel() == pytest.approx(
        exact.y[:, -1], abs=1e-6
    )


def test_a_sex_that_the_table_lacks_has_no_rates():
    derived = from_intensities(deaths([60], [0.1]).with_columns(sex=pl.lit("female")), STATES)
    assert np.isnan(derived.transitions.intensities[0]).all()
    assert np.isfinite(derived.transitions.intensities[1]).all()


def test_years_and_durations_keep_the_rates_that_they_do_not_list():
    rows = [
        (60, "healthy", "sick", 0.1, 2020, 0.0),
        (60, "healthy", "sick", 0.2, 2022, 0.0),
        (60, "sick", "dead", 0.9, 2020, 0.0),
        (60, "sick", "dead", 0.3, 2020, 1.0),
    ]
    transitions = from_intensities(table(rows, "year", "duration"), STATES).transitions
    assert (transitions.first_year, transitions.durations.tolist()) == (2020, [0, 1])
    rates = transitions.intensities[0, :, :, 0]
    assert rates[..., 0, 1].tolist() == [[0.1, 0.1], [0.1, 0.1], [0.2, 0.2]]
    assert rates[..., 1, 2].tolist() == [[0.9, 0.3]] * 3


def test_probabilities_by_duration_leave_the_healthy_one_set_of_intensities():
    rows = [(60, "healthy", "sick", 0.1, 0), (60, "healthy", "dead", 0.1, 0)]
    rows += [(60, "sick", "dead", 0.5, 0), (60, "sick", "dead", 0.2, 1)]
    rates = from_probabilities(table(rows, "duration"), STATES).transitions.intensities[0, 0, :, 0]
    assert rates[0, 0].tolist() == rates[1, 0].tolist()
    assert rates[:, 1, 2] == pytest.approx(-np.log([0.5, 0.8]))


def test_the_chance_of_staying_and_the_dead_row_may_be_listed_or_left_out():
    moves = [(60, "healthy", "sick", 0.1), (60, "healthy", "dead", 0.05), (60, "sick", "dead", 0.2)]
    rest = [(60, "healthy", "healthy", 0.85), (60, "sick", "sick", 0.8), (60, "dead", "dead", 1.0)]
    expected = np.array([[0.85, 0.1, 0.05], [0, 0.8, 0.2], [0, 0, 1]])
    for rows in (moves, moves + rest):
        derived = from_probabilities(table(rows), STATES)
        assert derived.transitions.probabilities[0, 0, 0] == pytest.approx(expected, abs=1e-15)
        assert expm(generator(derived.transitions.intensities[0, 0, 0, 0])) == pytest.approx(
            expected
        )
        assert not derived.repairs


def test_a_repair_is_recorded_and_leaves_the_probabilities_as_given():
    rows = [(60, "healthy", "sick", 0.1), (60, "sick", "dead", 0.2)]
    derived = from_probabilities(table(rows), STATES)
    assert derived.transitions.probabilities[0, 0, 0, 0].tolist() == [0.9, 0.1, 0]
    repair = derived.repairs[0]
    implied = expm(generator(derived.transitions.intensities[0, 0, 0, 0]))
    assert (repair.method, repair.sex, repair.age) == ("nearest", "male", 60)
    assert repair.distance == pytest.approx(
        np.linalg.norm(implied - derived.transitions.probabilities[0, 0, 0])
    )


def test_a_certain_death_becomes_a_force_of_50_and_ends_the_other_moves():
    rows = [(99, "healthy", "sick", 0.1), (99, "healthy", "dead", 0.3), (99, "sick", "dead", 0.4)]
    rows += [(100, "healthy", "dead", 1.0), (100, "sick", "dead", 1.0)]
    for interpolation in (Interpolation.STEP, Interpolation.SPLINE):
        derived = from_probabilities(table(rows), STATES, interpolation=interpolation)
        assert derived.transitions.probabilities[0, 0, 1].tolist() == [[0, 0, 1]] * 3
        assert derived.transitions.intensities[0, 0, 0, -1, 0].tolist() == [0, 0, 50]
        assert {repair.method for repair in derived.repairs} == {"certain-death"}


def test_interpolated_probabilities_put_each_force_at_the_middle_of_its_year():
    rates = deaths([60, 61], [0.1, 0.2])
    derived = from_probabilities(rates, STATES, interpolation=Interpolation.LOG_LINEAR)
    forces = death_force(derived.transitions, np.array([60.5, 61.5]))
    assert forces == pytest.approx(-np.log([0.9, 0.8]))


def test_a_five_year_matrix_gives_yearly_ones_for_five_ages():
    transitions = from_probabilities(deaths([60], [0.5]), STATES, years=5).transitions
    assert transitions.probabilities[0, 0, :, 0, 0] == pytest.approx([0.5**0.2] * 5)


def test_a_five_year_matrix_that_is_held_warns_with_the_true_limiting_age():
    rates = deaths([60], [0.5])
    covered, held = (from_probabilities(rates, STATES, years=5, limiting_age=n) for n in (65, 66))
    assert not any("limiting age" in warning for warning in covered.warnings)
    assert any(warning.endswith("limiting age, 66.") for warning in held.warnings)


def test_only_an_annual_basis_can_do_without_intensities():
    derived = from_probabilities(table(SWAPPING), STATES, time=Time.ANNUAL)
    assert derived.transitions.probabilities[0, 0, 0, 0, 1] == 0.7
    assert np.isnan(derived.transitions.intensities).all()
    assert any("no real logarithm" in warning for warning in derived.warnings)
    with pytest.raises(InputError, match="male, age 60: the matrix has no real logarithm"):
        from_probabilities(table(SWAPPING), STATES)


def test_ages_beyond_the_limiting_age_are_not_refused():
    derived = from_probabilities(deaths([60, 61], [0.1, 1.5]), STATES, limiting_age=61)
    assert derived.transitions.whole_ages.tolist() == [60]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(60, "healthy", "sik", 0.1)], "unknown state.*Did you mean 'sick'"),
        ([(60, "healthy", "sick", -0.1)], "a negative rate at age 60"),
        ([(60, "healthy", "sick", 1.1)], "age 60, healthy -> sick: .* not between 0 and 1"),
        ([(60, "healthy", "sick", 0.1)] * 2, "listed twice"),
        ([(60, "dead", "sick", 0.1)], "a move out of dead"),
        ([(60, "sick", "healthy", 0.6), (60, "sick", "dead", 0.6)], "from sick sum to 1.2"),
        ([(60, "sick", "sick", 0.6), (60, "sick", "dead", 0.3)], "from sick sum to 0.9"),
        ([(60.5, "sick", "dead", 0.3)], "a fractional age"),
    ],
)
def test_impossible_probabilities_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        from_probabilities(table(rows), STATES)


def test_probabilities_given_as_intensities_are_noticed():
    rows = [(60, "healthy", "healthy", 0.9), (60, "healthy", "dead", 0.1)]
    with pytest.raises(InputError, match=r"give it as \[probabilities\]"):
        from_intensities(table(rows), STATES)
