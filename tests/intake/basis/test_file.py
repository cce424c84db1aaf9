import numpy as np
import polars as pl
import pytest

from valuation.bases.review.checks import implied_prevalence, population_expectancies
from valuation.bases.review.expectancies import expectancies
from valuation.bases.tables.builtin import builtin_prevalence
from valuation.errors import InputError
from valuation.intake.basis.file import read_basis
from valuation.model.basis import AgeRule, Time

HEAD = 'name = "test"\ninterest.rate = 0.03\n'
SPANISH = """
[mortality]
table = "builtin:PASEM2020"

[prevalence]
table = "builtin:spain-1999"
last_age = 95
"""
LOADINGS = """
[loadings]
grade1.dead = 0.10
grade2.dead = 0.15
grade3.dead = 0.20
"grade1.grade2" = 0.05
"""
THREE_STATES = 'states = ["healthy", "sick", "dead"]\n'
RATES = "age,from,to,rate\n60,healthy,sick,0.1\n60,healthy,dead,0.05\n60,sick,dead,0.2\n"


@pytest.fixture
def load(tmp_path):
    def read(text, head=HEAD, **files):
        for name, content in files.items():
            content = content.write_csv() if isinstance(content, pl.DataFrame) else content
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "basis.toml").write_text(head + text, encoding="utf-8")
        return read_basis(tmp_path / "basis.toml")

    return read


def source(basis, role):
    return [each for each in basis.provenance.sources if each.role == role][-1]


def test_the_spanish_basis_loads_with_its_sources_and_repairs(load):
    basis = load("limiting_age = 110\n" + SPANISH + LOADINGS)
    matrix = basis.transitions.probabilities[0, 0, 70]
    assert (basis.time, basis.limiting_age, basis.curve.spots) == (Time.CONTINUOUS, 110, (0.03,))
    assert matrix[3, 4] / matrix[1, 4] == pytest.approx(1.2 / 1.1)
    assert matrix[1, 2] / matrix[0, 2] == pytest.approx(1.05)
    assert source(basis, "prevalence").last_observed == 1999
    assert basis.provenance.warnings[-1].startswith("Repairs: old-ages at ages 96-109")


def test_a_basis_gives_back_its_prevalence_and_agrees_with_sullivan(load):
    basis = load("limiting_age = 96\n" + SPANISH + LOADINGS)
    assert implied_prevalence(basis)["difference"].abs().max() < 1e-12
    # Nearly everyone is active at birth, so the two methods describe the same lives.
    sullivan = population_expectancies(basis).filter(age=0)
    multi_state = expectancies(basis.transitions, [0])
    for column in ("life_expectancy", "healthy_years"):
        assert multi_state[column].to_list() == pytest.approx(sullivan[column].to_list(), abs=0.03)


def test_lapses_expenses_and_a_curve_are_read(load):
    head = 'name = "test"\ntime = "Annual"\nage_rule = "nearest"\n' + THREE_STATES
    basis = load(
        '[interest]\ncurve = "spot.csv"\n[probabilities]\ntable = "rates.csv"\n'
        '[lapse]\ntable = "lapse.csv"\n[expenses]\nper_policy = 30\ninflation = 0.02\n',
        head,
        rates=RATES,
        spot="maturity,spot\n1,0.02\n5,0.03\n",
        lapse="policy_year,rate\n1,0.1\n2,0.05\n",
    )
    assert (basis.time, basis.age_rule) == (Time.ANNUAL, AgeRule.NEAREST)
    assert (basis.curve.maturities, basis.curve.spots) == ((1, 5), (0.02, 0.03))
    assert basis.lapse.rates == (0.1, 0.05)
    assert (basis.expenses.per_policy, basis.expenses.inflation) == (30, 0.02)


def test_a_curve_is_extended_towards_its_ultimate_forward_rate(load):
    head = 'name = "test"\n[interest]\ncurve = "spot.csv"\nufr = 0.033\n'
    basis = load(SPANISH, head, spot="maturity,spot\n1,0.02\n10,0.025\n20,0.026\n")
    before, after = basis.curve.discount(np.array([140.0, 141.0]))
    assert before / after - 1 == pytest.approx(0.033, abs=1e-5)


def test_each_sex_may_have_its_own_table_and_mapping(load):
    basis = load(
        '[mortality]\nmale = "builtin:GKM95"\nfemale = { table = "women.csv", unit = "per-mille" }',
        women="age,qx\n15,2\n16,3\n",
    )
    assert basis.transitions.probabilities[:, 0, 0, 0, 1].tolist() == [0.0015785, 0.002]
    assert (basis.states.names, basis.limiting_age) == (("active", "dead"), 17)


def test_one_sex_may_depart_from_the_table_of_both(load):
    basis = load('[mortality]\ntable = "builtin:GK95"\nfemale = "builtin:GR95"\n')
    assert basis.transitions.probabilities[0, 0, 0, 0, 1] == 0.0015785
    assert basis.transitions.probabilities[1, 0, 125 - 15, 0, 1] == 0.5403065


def test_curves_that_pass_1_only_after_last_age_may_come_in_a_file(load):
    curves = builtin_prevalence("spain").frame.head(121)
    from_file = load(SPANISH.replace("builtin:spain-1999", "curves.csv"), curves=curves)
    assert from_file.transitions.probabilities == pytest.approx(
        load(SPANISH).transitions.probabilities
    )


def test_the_interpolation_may_stand_at_the_top_of_the_file(load):
    text = THREE_STATES + 'interpolation = "Log_Linear"\nintensities.table = "rates.csv"'
    basis = load(text, rates=RATES + "62,sick,dead,0.8\n")
    at_61 = basis.transitions.ages.tolist().index(61)
    assert basis.transitions.intensities[0, 0, 0, at_61, 1, 2] == pytest.approx(0.4)


def test_laws_stand_in_for_tables(load):
    basis = load(
        'states = ["well", "frail", "dead"]\n'
        '[mortality]\nlaw = "gompertz"\na = 1e-4\nb = 0.08\n'
        '[prevalence]\nlaw = "exponential"\ncoefficients.frail = [-8, 0.07]\nlast_age = 90\n'
    )
    implied = implied_prevalence(basis).filter(sex="male", age=80)["implied"]
    assert implied[0] == pytest.approx(np.exp(-8 + 0.07 * 80))
    force = basis.transitions.intensities[0, 0, 0, 80, 1, 2]
    assert force == pytest.approx(1e-4 / 0.08 * (np.exp(0.08 * 81) - np.exp(0.08 * 80)))


def test_a_generational_table_can_be_held_at_one_year(load):
    basis = load(
        '[mortality]\ntable = "q.csv"\nperiod_year = 2022\n',
        q="age,qx_base,lambda,base_year\n60,0.01,0.02,2012\n",
    )
    assert basis.transitions.first_year is None
    assert basis.transitions.probabilities[0, 0, 0, 0, 1] == pytest.approx(0.01 * np.exp(-0.2))


def test_a_graduation_records_its_raw_data_method_and_parameters(load):
    ages = np.arange(60, 90, 3)
    crude = pl.DataFrame({"age": ages, "rate": 1e-4 * 1.08**ages, "exposure": 1000})
    basis = load(
        '[mortality]\ncrude = "q.csv"\nsource = "Our portfolio"\nobserved = [2020, 2024]\n'
        'graduation = { method = "gm", r = 0, s = 2 }\n',
        q=crude,
    )
    assert basis.transitions.probabilities[0, 0, 1, 0, 1] == pytest.approx(1e-4 * 1.08**61)
    origin, fit = basis.provenance.sources
    assert (origin.citation, origin.first_observed, origin.last_observed) == (
        "Our portfolio",
        2020,
        2024,
    )
    assert (fit.method, bool(fit.parameters["fits"])) == ("gm", True)
    assert basis.provenance.inputs["mortality.raw"]["qx"].to_list() == pytest.approx(
        crude["rate"].to_list()
    )


def test_dependants_mortality_goes_by_grade_and_sex(load):
    ages = np.arange(60, 90)
    seen = pl.DataFrame({"age": ages, "general": 1e-4 * 1.07**ages})
    basis = load(
        "limiting_age = 85\n" + SPANISH + "first_age = 80\n[dependent_mortality]\n"
        'grade1.male = { form = "additive", parameters = { alpha = 0.01 } }\n'
        'grade1.female = "boladeras"\n'
        'grade2 = { table = "seen.csv", form = "multiplicative" }\n'
        'grade3.male = { form = "multiplicative", parameters.beta = 1 }\n'
        'grade3.female = { form = "multiplicative", parameters.beta = 1 }\n',
        seen=seen.with_columns(dependent=pl.col("general") * 1.5),
    )
    men, women = basis.transitions.probabilities[:, 0, 0, 1:4, 4]
    assert men[:2] == pytest.approx([men[2] + 0.01, men[2] * 1.5])
    assert women[:2] == pytest.approx([women[2] * (2 - 0.01089 * 80), women[2] * 1.5])
    assert source(basis, "dependent_mortality.grade2.male").parameters["beta"] == pytest.approx(1.5)


def test_rickayzen_walsh_takes_recoveries_and_a_trend(load):
    basis = load(
        "limiting_age = 82\n" + SPANISH + 'first_age = 80\nmethod = "rickayzen-walsh"\n'
        "[recovery]\ngrade1 = 0.15\n[trend]\nbase_year = 2020\nlast_year = 2021\nrecovery = 0.1\n"
    )
    assert basis.transitions.probabilities[0, -2:, 0, 1, 0] == pytest.approx([0.15, 0.165])
    assert implied_prevalence(basis)["difference"].abs().max() < 1e-12


def test_counts_and_exposures_give_their_maximum_likelihood_rates(load):
    head = HEAD + THREE_STATES + "limiting_age = 70\n"
    counts = "age,from,to,count\n60,healthy,healthy,80\n60,healthy,sick,10\n60,healthy,dead,10\n"
    counts += "60,sick,sick,3\n60,sick,dead,1\n"
    basis = load('[probabilities]\ncounts = "counts.csv"\n', head, counts=counts)
    assert basis.transitions.probabilities[0, 0, 5, :2].tolist() == [
        [0.8, 0.1, 0.1],
        [0, 0.75, 0.25],
    ]
    exposures = "from,to,count,exposure\nhealthy,sick,5,100\nhealthy,dead,2,100\nsick,dead,3,10\n"
    basis = load('[intensities]\nexposures = "time.csv"\n', head, time=exposures)
    assert basis.transitions.intensities[0, 0, 0, 65, :2].tolist() == [[0, 0.05, 0.02], [0, 0, 0.3]]
    assert basis.provenance.inputs["intensities.raw"].height == 3


def test_panel_histories_give_deaths_over_time_at_risk(load):
    histories = "id,time,state\na,0,alive\na,2,dead\nb,0,alive\nb,3,alive\nc,0,alive\nc,5,dead\n"
    basis = load(
        'states = ["alive", "dead"]\nlimiting_age = 100\n[intensities]\nhistories = "lives.csv"\n',
        lives=histories,
    )
    assert basis.transitions.intensities[0, 0, 0, 50, 0, 1] == pytest.approx(0.2, rel=1e-5)


def test_assessment_scores_give_the_prevalence(load):
    scores = "age,score,weight\n80,0,90\n80,30,10\n81,0,88\n81,30,12\n"
    basis = load('[mortality]\ntable = "builtin:GK95"\n[prevalence]\nscores = "s.csv"\n', s=scores)
    assert basis.provenance.inputs["prevalence"]["grade1"].to_list() == pytest.approx([0.1, 0.12])


def test_the_italian_basis_loads_through_a_column_for_each_transition(load, samples):
    path = samples / "experience" / "italy_ltc_de_angelis_di_falco.csv"
    basis = load(
        f'states = ["healthy", "disabled", "dead"]\n[probabilities]\ntable = "{path.as_posix()}"\n'
        '[probabilities.transitions]\nhealthy.disabled = "i_healthy_to_disabled"\n'
        'healthy.dead = "q_healthy"\ndisabled.dead = "q_disabled"\n'
    )
    transitions = basis.transitions
    assert (transitions.first_year, transitions.ages[0], basis.limiting_age) == (2013, 20, 121)
    row = pl.read_csv(path).filter(sex="F", age=80, year=2030).row(0, named=True)
    matrix = transitions.probabilities[1, 2030 - 2013, 80 - 20]
    assert matrix[0, 0] == pytest.approx(row["p_healthy"])
    assert matrix[1, 2] == row["q_disabled"]
    assert np.isfinite(transitions.intensities).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SPANISH.replace("last_age", "lastage"), "line 9, key prevalence.lastage.*'last_age'"),
        (SPANISH.replace("last_age = 95", "") + LOADINGS, "age 99.*last_age = 98"),
        (SPANISH.replace("PASEM2020", "PASEM"), "key mortality.*PASEM2020_General_2ord"),
        (SPANISH.replace("builtin:PASEM2020", "lost.csv"), "'lost.csv': there is no such file"),
        (SPANISH + "[loadings]\ngrade4.dead = 0.1", "line 11, key loadings.grade4.dead"),
        (SPANISH + 'unit = "percent"', "unit does not apply to a built-in table"),
        (SPANISH + '[intensities]\ntable = "rates.csv"', "only one of mortality and intensities"),
        (SPANISH + "[lapse]\nrate = 3", "3% is 0.03"),
        (SPANISH + LOADINGS + '[dependent_mortality]\ngrade3 = "leung"', "both a form"),
        ('age_rule = "nearest"\n' + SPANISH, "exact ages"),
        ("", "needs one of mortality, intensities, probabilities"),
        ('[intensities]\ntable = "rates.csv"', r'Add states = \["healthy", "sick", "dead"\]'),
        (THREE_STATES + '[intensities]\ntable = "rates.csv"' + LOADINGS, "only with prevalence"),
        (
            'states = ["healthy", "ill", "dead"]\n[intensities]\ntable = "rates.csv"',
            "rates.csv, line 2",
        ),
        ('states = ["healthy", "sick"]\n[intensities]\ntable = "rates.csv"', "'dead' last"),
        (THREE_STATES + 'limiting_age = 50\n[intensities]\ntable = "rates.csv"', "start at age 60"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, rates=RATES)


def test_annual_time_refuses_rates_by_duration(load):
    rates = "age,duration,from,to,rate\n60,0,sick,dead,0.5\n60,1,sick,dead,0.2\n"
    with pytest.raises(InputError, match="cannot honour"):
        load(THREE_STATES + 'time = "annual"\n[probabilities]\ntable = "rates.csv"', rates=rates)
