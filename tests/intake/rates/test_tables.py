import pytest

from tests.intake.extracts import faults_of, write
from valuation.intake.rates.curves import read_spot_rates
from valuation.intake.rates.mortality import read_mortality
from valuation.intake.rates.tables import (
    read_lapses,
    read_prevalence,
    read_transition_rates,
)
from valuation.intake.spec.mapping import SourceMapping

BY_SEX = [("male", 60, 0.011), ("male", 61, 0.012), ("female", 60, 0.005), ("female", 61, 0.006)]


@pytest.fixture
def rows(tmp_path):
    def read(reader, text, **mapping):
        return reader(write(tmp_path, text), SourceMapping(**mapping)).frame.drop("line").rows()

    return read


def test_blank_rows_do_not_extend_a_table(rows):
    assert rows(read_mortality, "age,qx\n119,0.9\n120,1\n,\n\n")[-1] == (120, 1)


@pytest.mark.parametrize(
    "text",
    [
        "Edad;Hombres;Mujeres\n60;0,011;0,005\n61;0,012;0,006",
        "age,qx_f,qx_m\n61,0.006,0.012\n60,0.005,0.011",
        "Edad;qx H (‰);qx M (‰)\n60 años;11;5\n61 y más años;12;6",
        "Tabla, en tanto por mil\n\nx;Hombres;Mujeres\n60;11;5\n61;12;6\nFuente: INE; 2024",
        ",Men,,Women,\nAge,lx,qx,lx,qx\n,-,%,-,%\n60,9,1.1,9,0.5\n61,8,1.2,8,0.6",
        "sex,age,1000 qx\nM,60,11\nM,61,12\nF,60,5\nF,61,6\nall,60,8\nTotal,,42",
        "Sexo;Edad;Funciones;Periodo;Total\n"
        + "".join(
            f"{sex};{age} años;Riesgo de muerte;2024;{q}\n{sex};{age} años;Supervivientes;2024;..\n"
            for sex, rates in {
                "Ambos sexos": (8, 9),
                "Hombres": (11, 12),
                "Mujeres": (5, 6),
            }.items()
            for age, q in enumerate(rates, start=60)
        ),
    ],
    ids=["wide", "suffixes", "per mille", "title", "two-row header", "long", "INE"],
)
def test_a_mortality_table_reads_the_same_in_any_mapping(rows, text):
    assert rows(read_mortality, text) == BY_SEX


def test_the_human_mortality_databases_table_needs_its_year(rows):
    text = (
        "Utopia, Life tables (period 1x1), Females\tLast modified: 01 Jan 2025\n\n"
        "  Year   Age     mx     qx\n  2020   109   0.6   0.5\n  2020   110+   0.7   1.00000\n"
        "  2021   109   0.5   0.4\n  2021   110+   0.7   1.00000\n"
    )
    assert "year = 2021" in faults_of(rows, read_mortality, text)[0].remedy
    assert rows(read_mortality, text, year=2021) == [("female", 109, 0.4), ("female", 110, 1)]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("age,qx\n60,0.1\n62,0.2", 3),
        ("age,qx\n60,0.1\n60,0.2", 3),
        ("age,qx\n60,0.1\n61,", 3),
        ("age,qx\n60,0.1\n61", 3),
        ("sex,age,qx\nmale,60,0.1\n,61,0.2", 3),
        ("age,qx\n60,0.9\n61,1.1", 3),
        ("age,qx\n60,0.1\n61-64,0.2", 3),
        ("age,qx\n60,0.1\nabout 61,0.2", 3),
        ("age,qx\n60,0,1\n61,0,2", 2),
        ("age;qx\n60;0,1\n61;0,15\n62;0.2", 4),
        ("age,male,female\n60,0.1,0.1\n61,,0.1\n62,0.1,0.1", 4),
    ],
)
def test_a_faulty_mortality_table_is_refused_at_its_line(rows, text, line):
    assert faults_of(rows, read_mortality, text)[0].line == line


def test_a_lone_m_in_a_header_is_refused(rows):
    assert "not clear" in faults_of(rows, read_mortality, "age,qx_m\n60,0.1")[0].problem


def test_a_table_that_climbs_to_a_thousand_is_per_mille(rows):
    assert rows(read_mortality, "qx\n500\n750\n1000", first_age=98)[1] == (99, 0.75)


def test_first_age_does_not_override_a_tables_own_ages(rows):
    assert faults_of(rows, read_mortality, "age,qx\n60,0.1", first_age=0)[0].key == "first_age"


def test_improvement_needs_a_base_year_and_does_not_take_the_unit_of_the_rates(rows):
    text = "edad;qx;lambda\n60;11;0,02"
    assert "base_year" in faults_of(rows, read_mortality, text, unit="‰")[0].remedy
    assert rows(read_mortality, text, unit="‰", base_year=2012) == [(60, 0.011, 0.02, 2012)]


def test_rows_that_repeat_name_the_column_that_tells_them_apart(rows):
    text = "age,qx,region\n60,0.1,north\n60,0.2,south"
    assert "'region' holds north, south" in faults_of(rows, read_mortality, text)[0].remedy
    assert rows(read_mortality, text, filters={"Region": "South"}) == [(60, 0.2)]
    assert "north" in faults_of(rows, read_mortality, text, filters={"region": "east"})[0].remedy


@pytest.mark.parametrize(
    "text",
    [
        "age,grade1,grade2\n65-79,0.02,0.01\n80+,0.2,0.1",
        "Edad;Grado II;Grado I;Total\nDe 65 a 79 años;1%;2%;3%\nDe 80 y más años;10%;20%;30%",
        'age,grade,rate\n"[65,80)",I,0.02\n"[65,80)",II,0.01\n80+,I,0.2\n80+,II,0.1',
        "age_from,age_to,grade1,grade2,source\n65,79,0.02,0.01,survey\n80,,0.2,0.1,survey",
    ],
)
def test_prevalence_by_band_reads_the_same_in_any_mapping(rows, text):
    assert rows(read_prevalence, text) == [(65, 79, 0.02, 0.01), (80, None, 0.2, 0.1)]


def test_prevalence_may_have_a_column_for_each_grade_and_sex(rows):
    text = "Edad;Grado I hombres;Grado I mujeres\n65;0,1;0,2"
    assert rows(read_prevalence, text) == [("male", 65, 0.1), ("female", 65, 0.2)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,grade1\n65-79,0.1\n70-74,0.1", "overlaps"),
        ("age,grade1\n65-69,0.1\n75-79,0.1", "missing"),
        ("age,grade1\n65,12.5", "between 0 and 1"),
        ("age,grade,x\n65,I,0.1", "no column of prevalences"),
        ("age,grade1,grade2\n65,0.1,", "blank"),
        ("age,grade1,grdae2\n65,0.1,0.1", "not named as a grade"),
    ],
)
def test_a_faulty_prevalence_table_is_refused(rows, text, words):
    assert words in faults_of(rows, read_prevalence, text)[0].problem


def test_transitions_are_spelt_as_the_basis_spells_its_states(tmp_path):
    path = write(tmp_path, "Edad;Desde;Hasta;Tasa\n60,5;HEALTHY; Sick;0,1\n60,5;sick;Fallecido;2")
    frame = read_transition_rates(path, states=["healthy", "sick", "dead"]).frame.drop("line")
    assert frame.rows() == [(60.5, "healthy", "sick", 0.1), (60.5, "sick", "dead", 2)]
    assert faults_of(read_transition_rates, path, states=["healthy", "dead"])[0].value == "Sick"


def test_lapses_run_from_the_first_policy_year(rows):
    assert rows(read_lapses, "Año;Caída\n2;5%\n1;8%") == [(1, 0.08), (2, 0.05)]
    assert faults_of(rows, read_lapses, "policy_year,rate\n2,0.05")[0].line == 2


def test_a_curve_may_be_negative_and_in_any_order(tmp_path):
    curve = read_spot_rates(write(tmp_path, "Plazo;Tipo (%)\n2;0,1\n0,5;−0,6\n1;(0,25)"))
    assert curve.frame.select("maturity", "spot").rows() == [
        (0.5, -0.006),
        (1, -0.0025),
        (2, 0.001),
    ]


def test_a_curve_in_bare_per_cent_needs_its_unit(tmp_path):
    path = write(tmp_path, "maturity,spot\n1,0.2\n2,0.6")
    assert "percent" in faults_of(read_spot_rates, path)[0].remedy
    assert read_spot_rates(path, SourceMapping(unit="percent")).frame["spot"].to_list() == [
        0.002,
        0.006,
    ]


def test_a_fitted_prevalence_may_pass_one_at_ages_that_no_survey_reaches(rows):
    assert rows(read_prevalence, "age,grade3\n100,0.7\n108,1.1")[-1] == (108, 1.1)


@pytest.mark.parametrize("band", ["80 y +", "80 ans ou plus", "80 et +", "Y_GE80", "80 & over"])
def test_an_open_band_runs_from_its_age(rows, band):
    assert rows(read_prevalence, f"Edad;Grado I\n65 a 79;0,02\n{band};0,2")[-1] == (80, None, 0.2)
