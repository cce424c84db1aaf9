import re
from datetime import date
from itertools import accumulate

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

from valuation.bases.dependent_mortality.forms import DependentMortality, Form
from valuation.bases.prevalence.assumptions import Assumptions, Incidence, PrevalenceMethod, Trend
from valuation.bases.prevalence.derive import from_prevalence
from valuation.bases.review.audit import stale_sources
from valuation.bases.tables.builtin import BUILTINS, builtin_mortality, builtin_prevalence
from valuation.bases.tables.laws import makeham_mortality
from valuation.bases.transitions.derive import from_intensities
from valuation.errors import InputError
from valuation.model.states import SEXES, StateSpace

GRADES = ["grade1", "grade2", "grade3"]
SPAIN = builtin_prevalence("spain-1999").frame
PASEM = builtin_mortality("PASEM2020").frame
DEATH = {("grade1", "dead"): 0.10, ("grade2", "dead"): 0.15, ("grade3", "dead"): 0.20}
WORSENING = {("grade1", "grade2"): 0.05, ("grade1", "grade3"): 0.05, ("grade2", "grade3"): 0.05}
LOADED = Assumptions(DEATH | WORSENING)
POCIELLO = [0.001165, 0.001845, 0.002100, 0.007195, 0.003110, 0.017980, 0.027144, 0.041172]
RECOVERY = {"grade1": 0.15, "grade2": 0.1, "grade3": 0.05}


def shares(prevalence):
    grades = prevalence.drop("age").to_numpy()
    return np.column_stack([1 - grades.sum(axis=1), grades])


def everywhere(form, grade="grade1"):
    return {(grade, sex): form for sex in SEXES}


def test_the_thesis_matrices_and_portfolio_at_60_and_61():
    mortality = pl.DataFrame({"age": [60, 61], "qx": [0.0085, 0.0093]})
    first, second = from_prevalence(mortality, SPAIN).transitions.probabilities[0, 0]
    assert first[0] == pytest.approx([0.9846, 0.0023, 0.0028, 0.0018, 0.0085], abs=5e-5)
    assert second[0] == pytest.approx([0.9834, 0.0024, 0.0030, 0.0020, 0.0093], abs=1e-4)
    later = np.array([0.7, 0.1, 0.1, 0.1, 0]) @ first
    assert later == pytest.approx([0.6892, 0.1003, 0.1012, 0.1008, 0.0085], abs=1e-4)
    assert later @ second == pytest.approx([0.6778, 0.1005, 0.1024, 0.1016, 0.0177], abs=1e-4)


@pytest.mark.parametrize(
    ("loadings", "annuity"),
    [({}, 3423.50), (DEATH, 3448.92), (WORSENING, 3422.17), (DEATH | WORSENING, 3447.68)],
)
def test_alegres_annuity_on_the_built_in_tables(loadings, annuity):
    mortality = builtin_mortality("GKM95").frame
    derived = from_prevalence(
        mortality, SPAIN, Assumptions(loadings), first_age=50, limiting_age=95
    )
    lives, value = np.eye(5)[0], 0.0
    for year, matrix in enumerate(derived.transitions.probabilities[0, 0], start=1):
        lives = lives @ matrix
        value += lives @ [0, 1000, 2000, 3000, 0] / 1.03**year
    assert value == pytest.approx(annuity, abs=0.005)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32 - 1),
    count=st.integers(1, 6),
    method=st.sampled_from([PrevalenceMethod.PITACCO, PrevalenceMethod.RICKAYZEN_WALSH]),
)
def test_rows_sum_to_1_and_the_population_is_stationary(seed, count, method):
    random, ages = np.random.default_rng(seed), np.arange(60, 81)
    names = [f"level{number}" for number in range(count)]
    curves = {name: random.uniform(0.005, 0.01) * 1.08 ** (ages - 60) for name in names}
    prevalence = pl.DataFrame({"age": ages, **curves})
    q = random.uniform(0.005, 0.1, 20)
    loadings = {(name, "dead"): random.uniform(0, 0.5) for name in names}
    recovery = dict.fromkeys(names, 0.02) if method is PrevalenceMethod.RICKAYZEN_WALSH else {}
    transitions = from_prevalence(
        pl.DataFrame({"age": ages[:-1], "qx": q}),
        prevalence,
        Assumptions(loadings, method, recovery=recovery, deterioration=1.2),
    ).transitions
    matrices, lives = transitions.probabilities[0, 0], shares(prevalence)
    assert matrices.sum(axis=-1) == pytest.approx(1, abs=1e-14)
    assert (matrices >= 0).all()
    assert (transitions.intensities >= 0).all()
    survivors = np.einsum("ai,aij->aj", lives[:-1], matrices[:, :-1, :-1])
    assert survivors == pytest.approx((1 - q[:, None]) * lives[1:], abs=1e-14)


def test_an_impossible_basis_names_the_age_the_transition_and_a_last_age_that_works():
    with pytest.raises(InputError, match=r"male, age 99: .*active -> dead.*last_age = 98"):
        from_prevalence(PASEM, SPAIN, LOADED)
    assert from_prevalence(PASEM, SPAIN, LOADED, last_age=98).transitions.limiting_age == 111


def test_prevalences_that_sum_past_1_are_refused():
    with pytest.raises(InputError, match=r"prevalences sum to 1\.\d+ at age 102"):
        from_prevalence(PASEM, SPAIN)


@pytest.mark.parametrize("method", [PrevalenceMethod.PITACCO, PrevalenceMethod.POCIELLO])
def test_the_range_of_loadings_offered_is_the_one_that_works(method):
    mortality = pl.DataFrame({"age": [80, 81], "qx": 0.1})
    falling = pl.DataFrame({"age": [80, 81, 82], "grade1": [0.30, 0.29, 0.31]})

    def works(loading):
        try:
            from_prevalence(mortality, falling, Assumptions({("grade1", "dead"): loading}, method))
        except InputError:
            return False
        return True

    with pytest.raises(InputError, match="age 80: the rate active -> grade1") as refusal:
        from_prevalence(mortality, falling, Assumptions(method=method))
    low, high = map(
        float, re.search(r"from ([\d.]+) to (\d+\.?\d+|\d)", str(refusal.value)).groups()
    )
    assert [works(x) for x in (low - 0.002, low, high, high + 0.02)] == [False, True, True, False]


def test_after_last_age_survivors_move_alike_and_forces_keep_their_ratios():
    matrices = from_prevalence(PASEM, SPAIN, LOADED, last_age=95).transitions.probabilities[1, 0]
    q = PASEM.filter(sex="female")["qx"].to_numpy()
    for age in (96, 103, 109):
        ratios = [np.log1p(-matrices[x, :-1, -1]) / np.log1p(-q[x]) for x in (95, age)]
        moves = [matrices[x, :-1, :-1] / (1 - matrices[x, :-1, -1:]) for x in (95, age)]
        assert ratios[1] == pytest.approx(ratios[0])
        assert moves[1] == pytest.approx(moves[0])
    assert matrices[110, :, -1].tolist() == [1] * 5


def test_a_mortality_table_is_not_extrapolated():
    with pytest.raises(InputError, match=r"ends at age 90.*limiting_age = 91"):
        from_prevalence(PASEM.filter(pl.col("age") <= 90), SPAIN, limiting_age=95)


def test_a_short_prevalence_table_sets_the_limiting_age_unless_last_age_is_given():
    short = SPAIN.filter(pl.col("age").is_between(60, 90))
    derived = from_prevalence(PASEM, short)
    assert derived.transitions.limiting_age == 91
    assert any("Set last_age" in warning for warning in derived.warnings)
    assert from_prevalence(PASEM, short, last_age=90).transitions.limiting_age == 111
    with pytest.raises(InputError, match=r"prevalence ends at 90.*last_age"):
        from_prevalence(PASEM, short, limiting_age=100)


def test_a_generational_table_improves_each_calendar_year():
    table = builtin_mortality("PER2020").frame
    transitions = from_prevalence(table, SPAIN, LOADED, first_age=79, limiting_age=82).transitions
    row = table.filter(sex="female", age=80).row(0, named=True)
    q = row["qx"] * np.exp(-row["improvement"] * (2040 - 2012))
    matrix = transitions.probabilities[1, 2040 - transitions.first_year, 1]
    assert matrix[3, 4] == pytest.approx(1.2 * q)
    assert shares(SPAIN)[80] @ matrix[:-1, -1] == pytest.approx(q)


def test_pociellos_discrete_table():
    lives = np.array([1_000_000, 982_312, 963_251, 942_746, 920_731, 897_144, 871_932])
    dependent = np.array([74_216, 84_787, 94_795, 104_181, 112_887, 120_848, 128_000])
    mortality = pl.DataFrame({"age": range(65, 71), "qx": 1 - lives[1:] / lives[:-1]})
    prevalence = pl.DataFrame({"age": range(65, 72), "grade1": dependent / lives})
    derived = from_prevalence(mortality, prevalence, Assumptions({("grade1", "dead"): 0.1}))
    expected = [0.01298, 0.01317, 0.01336, 0.01357, 0.01379, 0.01403]
    assert derived.transitions.probabilities[0, 0, :, 0, 1] == pytest.approx(expected, abs=1e-5)


def pociellos_force(age):
    return 0.000114 * np.exp(0.082141 * age)


def test_pociellos_printed_incidences_lead_to_these_prevalences():
    ages = 50 + np.arange(480) / 12
    rates = {
        ("active", "grade1"): np.repeat(POCIELLO, 60),
        ("active", "dead"): pociellos_force(ages + 1 / 24),
        ("grade1", "dead"): pociellos_force(ages + 1 / 24 + 5),
    }
    monthly = pl.concat(
        pl.DataFrame({"age": ages, "from": origin, "to": target, "rate": rate})
        for (origin, target), rate in rates.items()
    )
    derived = from_intensities(monthly, StateSpace(("active", "grade1", "dead")))
    matrices = derived.transitions.probabilities[0, 0]
    lives = np.array(list(accumulate(matrices, np.matmul, initial=np.array([0.981, 0.019, 0]))))
    expected = [0.0242, 0.0323, 0.0406, 0.0706, 0.0772, 0.1403, 0.2136, 0.2922]
    assert (lives[:, 1] / (1 - lives[:, 2]))[5::5] == pytest.approx(expected, abs=5e-5)


def test_pociellos_continuous_method_recovers_the_incidence_of_each_band():
    lives = [np.array([0.981, 0.019])]
    for age, rate in zip(range(50, 90), np.repeat(POCIELLO, 5), strict=True):
        active, dependent = (quad(pociellos_force, x, x + 1)[0] for x in (age, age + 5))
        lives.append(lives[-1] @ expm(np.array([[-rate - active, rate], [0, -dependent]])))
    ages, prevalence = range(50, 91, 5), [each[1] / each.sum() for each in lives[::5]]
    older = everywhere(DependentMortality(Form.AGE_SHIFT, {"shift": 5}))
    derived = from_prevalence(
        makeham_mortality(0.000114, 0.082141),
        pl.DataFrame({"age": ages, "grade1": prevalence}),
        Assumptions(method=PrevalenceMethod.POCIELLO, dependent_mortality=older),
        limiting_age=90,
    )
    incidence = derived.transitions.intensities[0, 0, 0, :, 0, 1]
    assert incidence == pytest.approx(np.repeat(POCIELLO, 5), rel=1e-8)


def test_pociellos_method_gives_back_the_prevalence_of_every_grade():
    assumptions = Assumptions(
        DEATH | WORSENING, PrevalenceMethod.POCIELLO, recovery={"grade1": 0.1}
    )
    matrices = from_prevalence(PASEM, SPAIN, assumptions, last_age=95).transitions.probabilities
    lives = shares(SPAIN)
    survivors = np.einsum("ai,aij->aj", lives[:96], matrices[0, 0, :96, :-1, :-1])
    assert survivors / survivors.sum(axis=1, keepdims=True) == pytest.approx(lives[1:97], abs=1e-11)


def test_rickayzen_walsh_recovers_by_one_grade_and_worsens_by_powers_of_its_factor():
    extra = DependentMortality(
        Form.RICKAYZEN_WALSH, {"delta": 0.15, "lambda": 1.1, "inflection_age": 50}
    )
    assumptions = Assumptions(
        method=PrevalenceMethod.RICKAYZEN_WALSH,
        dependent_mortality=everywhere(extra, "grade3"),
        recovery=RECOVERY,
        deterioration=1.2,
    )
    derived = from_prevalence(PASEM, SPAIN, assumptions, first_age=50, limiting_age=51)
    matrix = derived.transitions.probabilities[0, 0, 0]
    assert np.tril(matrix, -1) == pytest.approx(np.diag([0.15, 0.1, 0.05, 0], -1))
    assert matrix[1:3, 3] == pytest.approx(matrix[0, 3] * np.array([1.2, 1.44]))
    assert matrix[3, 4] - matrix[2, 4] == pytest.approx(0.075)


def test_a_fitted_incidence_finds_the_logistic_curve_behind_a_prevalence():
    ages = np.arange(50, 96)
    q, incidence = 1e-4 * 1.08**ages, 0.002 + 0.2 / (1 + np.exp(0.15 * (85 - ages)))
    prevalence = [0.01]
    for rate, death in zip(incidence, q, strict=True):
        now = prevalence[-1]
        prevalence.append((now * (1 - 1.2 * death - 0.1) + (1 - now) * rate) / (1 - death))
    derived = from_prevalence(
        pl.DataFrame({"age": ages, "qx": q}),
        pl.DataFrame({"age": range(50, 97), "grade1": prevalence}),
        Assumptions(
            {("grade1", "dead"): 0.2},
            PrevalenceMethod.RICKAYZEN_WALSH,
            recovery={"grade1": 0.1},
            incidence=Incidence.FITTED,
        ),
    )
    assert derived.transitions.probabilities[0, 0, :, 0, 1] == pytest.approx(incidence, rel=1e-4)
    fitted = derived.sources[0].parameters["male"]["grade1"]
    assert list(fitted.values()) == pytest.approx([0.002, 0.2, 0.15, 85], rel=1e-3)


def test_a_trend_compounds_from_its_base_year_to_its_last():
    trend = Trend(base_year=2020, last_year=2030, incidence=-0.02, recovery=0.01, mortality=-0.01)
    assumptions = Assumptions(
        method=PrevalenceMethod.RICKAYZEN_WALSH, recovery=RECOVERY, trend=trend
    )
    transitions = from_prevalence(
        PASEM, SPAIN, assumptions, first_age=80, limiting_age=81
    ).transitions
    years = transitions.year_index(np.array([2000, 2020, 2050]))
    early, base, late = transitions.probabilities[0, years, 0]
    assert early.tolist() == base.tolist()
    moved = late[[0, 1, 1], [1, 0, 4]] / base[[0, 1, 1], [1, 0, 4]]
    assert moved == pytest.approx(np.array([0.98, 1.01, 0.99]) ** 10)
    assert late.sum(axis=1) == pytest.approx(1)


def test_a_runaway_trend_is_refused_with_the_year_to_stop_it():
    assumptions = Assumptions(trend=Trend(base_year=2020, incidence=0.05))
    with pytest.raises(InputError, match=r"with the trend.*last_year = 20\d\d"):
        from_prevalence(PASEM, SPAIN, assumptions, first_age=90, limiting_age=95)


@pytest.mark.parametrize(
    ("assumptions", "message"),
    [
        (Assumptions({("grade4", "dead"): 0.1}), "no such state"),
        (Assumptions({("grade2", "grade1"): 0.1}), "takes no loading"),
        (Assumptions({("active", "dead"): 0.1}), "takes no loading"),
        (Assumptions({("grade3", "dead"): 9}), "active -> dead would be negative"),
        (Assumptions(recovery=RECOVERY), "nobody recovers in Pitacco's method"),
    ],
)
def test_an_assumption_with_no_meaning_is_refused(assumptions, message):
    with pytest.raises(InputError, match=message):
        from_prevalence(PASEM, SPAIN, assumptions, last_age=90)


@pytest.mark.parametrize(
    "name", [t.name for t in BUILTINS if t.role == "mortality" and "PER" not in t.name]
)
def test_every_static_built_in_table_takes_the_spanish_curves(name):
    transitions = from_prevalence(
        builtin_mortality(name).frame, SPAIN, LOADED, last_age=95
    ).transitions
    assert np.isfinite(transitions.intensities).all()


def test_built_in_names_ignore_case_and_an_unknown_one_lists_the_choices():
    assert builtin_mortality("builtin:pasem-2020").name == "PASEM2020_General_2ord"
    with pytest.raises(InputError, match="GKM95"):
        builtin_mortality("builtin:PASEM2030")


def test_a_source_is_stale_once_over_ten_years_old():
    sources = [builtin_mortality("PASEM2020").source, builtin_prevalence("spain").source]
    assert ["1999" in text for text in stale_sources(sources, date(2029, 12, 31))] == [True]
    assert len(stale_sources(sources, date(2030, 1, 1))) == 2
