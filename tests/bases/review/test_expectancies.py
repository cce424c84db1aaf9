import numpy as np
import polars as pl
import pytest

from valuation.bases.review.checks import implied_prevalence
from valuation.bases.review.expectancies import expectancies, sullivan
from valuation.bases.tables.builtin import builtin_table
from valuation.bases.transitions.derive import from_intensities, from_probabilities
from valuation.bases.transitions.interpolation import (
    Extrapolation,
    Interpolation,
    yearly_exponentials,
)
from valuation.model.basis import Basis, Time
from valuation.model.curve import Curve
from valuation.model.states import StateSpace
from valuation.model.transitions import generator

STATES = StateSpace(("healthy", "sick", "dead"))


def table(rows, *extra):
    return pl.DataFrame(rows, schema=["age", "from", "to", "rate", *extra], orient="row")


def test_constant_forces_give_the_closed_forms():
    rows = [(0, "healthy", "sick", 0.1), (0, "healthy", "dead", 0.3), (0, "sick", "dead", 0.5)]
    transitions = from_intensities(table(rows), STATES, limiting_age=120).transitions
    life = expectancies(transitions, [20]).row(0, named=True)
    assert life["healthy_years"] == pytest.approx(1 / 0.4)
    assert life["lifetime_chance"] == pytest.approx(0.25)
    assert life["dependent_years"] == pytest.approx(0.25 / 0.5)
    assert life["life_expectancy"] == pytest.approx(3)
    assert expectancies(transitions, [20], start="sick")["years_sick"][0] == pytest.approx(2)


def test_a_recovery_does_not_count_a_life_twice_in_the_lifetime_chance():
    rows = [(0, "healthy", "sick", 0.3), (0, "healthy", "dead", 0.1), (0, "sick", "healthy", 2.0)]
    transitions = from_intensities(table(rows), STATES, limiting_age=100).transitions
    assert expectancies(transitions, [0])["lifetime_chance"][0] == pytest.approx(0.75)


def test_each_years_rate_is_used_in_the_expected_stay():
    rows = [(60, "healthy", "dead", 0.1), (61, "healthy", "dead", 0.3)]
    transitions = from_intensities(table(rows), STATES).transitions
    assert expectancies(transitions, [60])["life_expectancy"][0] == pytest.approx(
        1.733350, abs=1e-6
    )


def test_a_life_follows_its_cohort_through_the_calendar_years():
    rows = [(60, "healthy", "dead", 0.1, 2030), (60, "healthy", "dead", 0.3, 2031)]
    transitions = from_intensities(table(rows, "year"), STATES, limiting_age=62).transitions
    life = expectancies(transitions, [60], year=2030)
    assert life["life_expectancy"][0] == pytest.approx(1.733350, abs=1e-6)


def test_in_annual_time_deaths_come_at_mid_year():
    rows = [(97 + year, "healthy", "dead", q) for year, q in enumerate([1 / 3, 1 / 2, 1.0])]
    transitions = from_probabilities(table(rows), STATES).transitions
    life = expectancies(transitions, [97], time=Time.ANNUAL)
    assert life["life_expectancy"][0] == pytest.approx(1.5)


def test_sullivans_method_gives_the_belgian_example(samples):
    belgium = pl.read_csv(samples / "prevalence" / "belgium_2004_females_ex1.csv")
    healthy = sullivan(belgium.select("age", "qx", prevalence="pix"))["healthy_years"]
    assert [healthy[0], healthy[65]] == pytest.approx([66.6, 12.3], abs=0.05)


@pytest.mark.parametrize(
    ("age", "single", "tolerance"),
    [
        (20, 14_457, 0.06),
        (30, 16_646, 0.06),
        (40, 19_346, 0.06),
        (50, 22_464, 0.06),
        (60, 25_560, 0.11),
    ],
)
def test_leungs_table_comes_near_his_single_premiums(age, single, tolerance):
    states = StateSpace(("able", "mild", "moderate", "severe", "profound", "dead"))
    transitions = from_intensities(
        builtin_table("leung", "intensities").frame,
        states,
        limiting_age=110,
        interpolation=Interpolation.LOG_LINEAR,
        extrapolation=Extrapolation.MORTALITY,
    ).transitions
    padding = ((0, 0), (0, 1), (0, 1))
    levels = np.pad(generator(transitions.intensities[0, 0, 0]) - np.log(1.04) * np.eye(6), padding)
    levels[:, 3:5, 6] = 400 * 52
    slopes = np.pad(generator(transitions.slopes[0, 0, 0]), padding)
    years = yearly_exponentials(transitions.ages, levels, slopes)[age - 20 :]
    assert np.linalg.multi_dot(years)[0, 6] == pytest.approx(single, rel=tolerance)


def by_duration(early, late, edge, recovery=0.0):
    rows = [(0, "healthy", "sick", 0.1, 0.0), (0, "healthy", "dead", 0.3, 0.0)]
    rows += [(0, "sick", "healthy", recovery, 0.0), (0, "sick", "dead", early, 0.0)]
    rows.append((0, "sick", "dead", late, edge))
    return from_intensities(table(rows, "duration"), STATES, limiting_age=80).transitions


def stay_in_claim(early, late, edge):
    return (1 - np.exp(-early * edge)) / early + np.exp(-early * edge) / late


@pytest.mark.parametrize("edge", [1.0, 0.3, 7 / 365.25])
def test_a_claim_lasts_as_its_rates_by_duration_say(edge):
    transitions = by_duration(0.9, 0.25, edge, recovery=0.2)
    stay = stay_in_claim(1.1, 0.45, edge)
    # A quarter of healthy spells end in a claim, of which 0.2 a year end in a new such spell.
    spells = 1 / (1 - 0.25 * 0.2 * stay)
    healthy = expectancies(transitions, [10]).row(0, named=True)
    assert healthy["healthy_years"] == pytest.approx(spells / 0.4, rel=1e-4)
    assert healthy["dependent_years"] == pytest.approx(spells * 0.25 * stay, rel=2e-4)
    assert healthy["lifetime_chance"] == pytest.approx(0.25)


@pytest.mark.parametrize("lasted", [0, 0.4, 5])
def test_an_open_claim_has_only_the_rest_of_its_first_band_ahead(lasted):
    life = expectancies(by_duration(0.9, 0.25, 1.0), [10], start="sick", duration=lasted)
    left = max(1 - lasted, 0)
    assert life["life_expectancy"][0] == pytest.approx(stay_in_claim(0.9, 0.25, left), rel=2e-4)


def test_the_chance_of_a_worse_grade_follows_the_duration_of_the_milder():
    rows = [(0, "mild", "severe", 0.2, 0.0), (0, "mild", "dead", 0.8, 0.0)]
    rows += [(0, "mild", "dead", 0.3, 1.0), (0, "severe", "dead", 1.0, 0.0)]
    states = StateSpace(("healthy", "mild", "severe", "dead"))
    transitions = from_intensities(table(rows, "duration"), states, limiting_age=50).transitions
    life = expectancies(transitions, [10], start="mild", dependent=["severe"])
    assert life["lifetime_chance"][0] == pytest.approx(0.2 * stay_in_claim(1, 0.5, 1), rel=1e-4)


def test_the_implied_prevalence_follows_the_duration_of_claims():
    basis = Basis("banded", by_duration(0.9, 0.6, 1.0), Curve.flat(0))
    # In the long run the healthy fall by 0.4 a year, so earlier claims came from more of them.
    odds = 0.1 * stay_in_claim(0.9 - 0.4, 0.6 - 0.4, 1.0)
    implied = implied_prevalence(basis).filter(sex="male", age=70)["implied"].item()
    assert implied == pytest.approx(odds / (1 + odds), rel=5e-4)
