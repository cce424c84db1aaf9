"""What a mortality table measures. The figures are synthetic, in the publishers' layouts."""

import re
import tomllib
from math import exp

import pytest

from tests.intake.extracts import faults_of, save_book, write
from valuation.intake.basis.file import read_basis
from valuation.intake.rates.mortality import read_mortality
from valuation.intake.spec.mapping import SourceMapping

MEN = [("male", 80, 0.05), ("male", 81, 0.06)]
BY_SEX = [*MEN, ("female", 80, 0.03), ("female", 81, 0.04)]
PLAIN = [(80, 0.05), (81, 0.06)]
AS_FORCES = [(80, 1 - exp(-0.05)), (81, 1 - exp(-0.06))]
HMD = "Utopia, {}\tLast modified: 01 Jan 2025;  Methods Protocol: v6 (2017)\n\n"


@pytest.fixture
def read(tmp_path):
    def table(text, **mapping):
        path = write(tmp_path, text) if isinstance(text, str) else text
        return read_mortality(path, SourceMapping(**mapping))

    return table


def rows(table):
    return table.frame.drop("line").rows()


def near(expected):
    return [pytest.approx(row) for row in expected]


def remedies(read, text, **mapping):
    """The keys that a refusal offers, each as a mapping."""
    remedy = faults_of(read, text, **mapping)[0].remedy
    return [tomllib.loads(key) for key in re.findall(r'\w+ = (?:\{.*?\}|"[^"]*"|[0-9]+)', remedy)]


@pytest.mark.parametrize(
    ("text", "expected", "words"),
    [
        ("age,mx\n80,0.05\n81,0.06", AS_FORCES, "central death rates"),
        ("Central death rates\nage,rate\n80,0.05\n81,0.06", AS_FORCES, "its title"),
        ("age,1000 mx\n80,50\n81,60", AS_FORCES, "per 1,000"),
        ("Edad;μx\n80;0,05\n81;0,06", AS_FORCES, "forces"),
        ("age,Force of mortality (%)\n80,5\n81,6", AS_FORCES, "per 100,"),
        ("age,px\n80,0.95\n81,0.94", PLAIN, "surviving"),
        ("age,Lx,lx,ex\n80,780,800,9\n81,737,760,8\n82,700,714.4,7", PLAIN, "survivors"),
        ("age,value\n80,1\n81,0.95\n82,0.893", PLAIN, "count down"),
        ("Âge;Quotient de mortalité pour 100 000\n80;5 000\n81;6 000", PLAIN, "per 100,000"),
        ("Mortality per 100,000\nage,qx\n80,5000\n81,6000", PLAIN, "per 100,000"),
        ("Of a table per 100,000 born\nage,qx\n80,0.05\n81,0.06", PLAIN, "per 1,"),
        ("age,mx,qx,lx\n80,0.051,0.05,100\n81,0.062,0.06,95", PLAIN, "probabilities"),
        ("Contingent survivors\nage,rate\n80,0.05\n81,0.06", PLAIN, "probabilities"),
        ("age,qx\n80-81,0.05\n81-82,0.06\n82-83,0.07", [*PLAIN, (82, 0.07)], "probabilities"),
        ("age,q[x],qx\n80,0.01,0.05\n81,0.02,0.06", PLAIN, "probabilities"),
    ],
)
def test_a_table_is_read_as_what_it_says_that_it_measures(read, text, expected, words):
    table = read(text)
    assert rows(table) == near(expected)
    assert any(words in said for said in table.decisions if said.startswith("The figures"))
    assert not table.warnings


@pytest.mark.parametrize(
    "title",
    [
        "Funciones biométricas. Fecha de generación: 2026",
        "Tablas de mortalidad por año, sexo, edad y funciones",
        "Esperanza de vida al nacimiento, EMSSA MX",
        "Proportional hazards, central scenario rates; demo_mlifetable",
    ],
)
def test_words_in_passing_change_nothing(read, title):
    table = read(f"{title}\nyear;age;value\n2020;80;0,05\n2021;80;0,04")
    assert (rows(table), table.warnings) == ([(2020, 80, 0.05), (2021, 80, 0.04)], ())


def test_a_column_chosen_in_the_mapping_is_still_what_its_header_says(read):
    text = "age,qx,mx,ex\n80,0.01,0.05,9\n81,0.02,0.06,8"
    assert rows(read(text, columns={"qx": "mx"})) == near(AS_FORCES)
    assert rows(read(text, measure="central-rate")) == near(AS_FORCES)
    assert "expectancies" in faults_of(read, text, columns={"qx": "ex"})[0].problem


def test_survivors_with_no_name_are_not_probabilities(read):
    table = read("Edad;Hombres;Mujeres\n65;1000;1000\n66;988;994\n67;975;987\n68;0;980")
    assert rows(table)[:3] == near([("male", 65, 0.012), ("male", 66, 13 / 988), ("male", 67, 1)])


def test_the_spare_pair_of_two_tables_is_not_improvement(read):
    text = "Edad;Hombres;Mujeres;H 1º;M 1º\n80;0,04;0,02;0,05;0,03\n81;0,05;0,03;0,06;0,04"
    assert rows(read(text, columns={"male": "H 1º", "female": "M 1º"})) == BY_SEX


LAYOUTS = {
    "ONS, old": "Age,Males,,,,Females,,\nx,mx,qx,lx,,mx,qx,lx\n"
    "80,0.051,0.05,100,,0.031,0.03,100\n81,0.062,0.06,95,,0.041,0.04,97",
    "ONS, new": "National Life Tables, period expectation of life\n\nMales,,,,Females,,\n"
    "age,qx,ex,,age,qx,ex\n80,0.05,9,,80,0.03,10\n81,0.06,8,,81,0.04,9",
    "INSEE": "Table de mortalité des années 2020 - 2022\n\n"
    "Âge x;Les deux sexes;;Sexe masculin;;Sexe féminin;\n;"
    + "Survivants S(x) à l'âge x;Quotient de mortalité Q(x, x+1) pour 100 000 survivants à l'âge x;"
    * 3
    + "\n80;61 000;4 000;52 000;5 000;70 000;3 000\n81;58 560;5 000;49 400;6 000;67 900;4 000\n"
    "\nChamp : France\nSource : Insee",
    "INE, pivoted": "Tablas de mortalidad por año, sexo, edad y funciones.\n\n"
    ";Tasa de mortalidad;Riesgo de muerte;\n;2024;2024;\nAmbos sexos;\n80 años;41,0;40,0;\n"
    "Hombres;\n80 años;51,3;50,0;\n81 años;61,9;60,0;\nMujeres;\n80 años;30,5;30,0;\n"
    "81 años;40,8;40,0;\n\nFuente: Instituto Nacional de Estadística",
    "INE, functions within ages": "Tablas de mortalidad por edad y funciones\n\n;Hombres;Mujeres\n"
    "80 años\nSupervivientes;600;700\nRiesgo de muerte;50;30\n"
    "81 años\nSupervivientes;570;679\nRiesgo de muerte;60;40",
    "sexes under functions": "Age;lx;;qx;\n;Men;Women;Men;Women\n"
    "80;9;9;0.05;0.03\n81;8;8;0.06;0.04",
    "sexes in turn": "Hombres\nEdad;qx\n80;0,05\n81;0,06\nMujeres\nEdad;qx\n80;0,03\n81;0,04",
    "Eurostat, SDMX": "STRUCTURE,freq,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + "".join(
        f"dataflow,A,{function},{sex},Y{age},ES,2023,{rate + more:.3f},\n"
        for function, more in {"DEATHRATE": 0.002, "LIFEXP": 9, "PROBDEATH": 0}.items()
        for sex, rates in {"F": (0.03, 0.04), "M": (0.05, 0.06), "T": (0.04, 0.05)}.items()
        for age, rate in enumerate(rates, start=80)
    ),
    "Eurostat, TSV": "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2023 \t2024 \n"
    "A,LIFEXP,F,Y80,ES\t9.1 \t: \nA,PROBDEATH,F,Y80,ES\t0.03 e\t: \n"
    "A,PROBDEATH,F,Y81,ES\t0.04 \t: \n"
    "A,PROBDEATH,M,Y80,ES\t0.05 ep\t: \nA,PROBDEATH,M,Y81,ES\t0.06 \t: \n"
    "A,PROBDEATH,M,Y_GE80,ES\t1 \t: ",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_publishers_layout_needs_no_mapping(read, layout):
    assert rows(read(LAYOUTS[layout])) == BY_SEX


@pytest.mark.parametrize("row", ["80,NaN,0.05", "about 80,0.04,0.05", ",0.04,0.05"])
@pytest.mark.parametrize("header", ["age,mx men,mx women", "age,Year 2020,Year 2021"])
def test_a_faulty_first_row_is_refused_and_not_taken_for_a_header(read, header, row):
    assert faults_of(read, f"{header}\n{row}\n81,0.05,0.06\n82,0.06,0.07")[0].line == 2


def test_ages_may_run_across_the_columns(read):
    text = (
        "Quotients de mortalité pour 100 000 survivants, par âge atteint dans l'année\n\n"
        "Année;80 ans;81 ans;82 ans\n2022;5100;6100;7100\n2023 (p);5000;6000;7000"
    )
    table = read(text, year=2023)
    assert rows(table) == [*PLAIN, (82, 0.07)]
    assert "half a year" in table.warnings[0]


def test_central_rates_of_the_human_mortality_database_end_where_it_has_none(read):
    text = HMD.format("Death rates (period 1x1), ") + (
        "  Year  Age  Female  Male  Total\n  2015  107  0.7  0.8  0.7\n"
        "  2015  108  1.5  .  1.5\n  2015  109  0.9  6.0  1.1\n  2015  110+  .  .  .\n"
    )
    assert rows(read(text))[:3] == near(
        [
            ("male", 107, 1 - exp(-0.8)),
            ("female", 107, 1 - exp(-0.7)),
            ("female", 108, 1 - exp(-1.5)),
        ]
    )


@pytest.mark.parametrize(
    "text",
    [
        HMD.format("Life tables (cohort 1x1), Total")
        + "Year Age qx\n1940 80 0.05\n1940 81 0.06\n1941 80 0.04\n1941 81 0.045\n",
        "Génération;Âge;qx\n1940;80;0,05\n1940;81;0,06\n1941;80;0,04\n1941;81;0,045",
        "Age,Year of birth 1940,Year of birth 1941\n80,0.05,0.04\n81,0.06,0.045",
        "TGH05\nAge,1940,1941\n79,0,0\n80,1000,1000\n81,950,960\n82,893,916.8",
    ],
)
def test_a_generation_meets_each_age_in_its_own_calendar_year(read, text):
    table = read(text)
    rates = {(year, age): q for year, age, q in rows(table)}
    assert [rates[2020, 80], rates[2021, 81], rates[2021, 80], rates[2022, 81]] == pytest.approx(
        [0.05, 0.06, 0.04, 0.045]
    )
    assert "born from 1940 to 1941" in table.warnings[0]


def test_a_workbook_with_a_sheet_for_each_sex_gives_both(read, tmp_path):
    def sheet(*alive):
        return [["Age", "lx"], *enumerate(alive, start=80)]

    path = save_book(
        tmp_path,
        Notes=[["Synthetic"]],
        Femmes=sheet(1000, 970, 931.2),
        Hommes=sheet(1000, 950, 893),
    )
    assert rows(read(path)) == near(BY_SEX)


@pytest.mark.parametrize(
    ("text", "content"),
    [
        (
            HMD.format("Deaths (period 1x1), ") + "Year Age Female Male\n2015 80 51.5 70.2\n",
            "counts",
        ),
        (
            HMD.format("Exposure to risk (period 1x1)")
            + "Year Age Male Total\n2015 80 9 9\n2015 81 8 8",
            "counts",
        ),
        ("Claim incidence\nage,rate\n80,0.05\n81,0.06", "incidence"),
        ("Tasas de caída\nEdad;Hombres;Mujeres\n80;0,05;0,03", "exits other than death"),
        ("age,deaths,exposure\n80,5,100", "counts"),
        ("Age,,Men,,Women\nx,qx,lx,qx,lx\n80,0.05,9,0.03,9", "column 2"),
        ("age,ex\n80,9\n81,8", "expectancies"),
        ("indicator,age,value\nLife expectancy,80,0.9", "expectancies"),
        ("age,duration,qx\n80,1,0.01\n80,2,0.02", "select"),
        ("age,q[x],q[x]+1\n80,0.01,0.02", "select"),
        ("age,rate\n80,0.03\n81,0.02\n82,0.01", "fall with age"),
        ("age,qx\n40,0.001\n41,1\n42,0.002", "certain"),
        ("age,lx\n80,1000\n81,950\n82,960", "more survivors"),
    ],
)
def test_a_table_of_something_else_is_refused_by_name_with_no_key_to_force_it(read, text, content):
    assert content in faults_of(read, text)[0].problem
    assert remedies(read, text) == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,qx\n59,0.008\n60,1", "certain at age 60"),
        ("age,qx\n80,0.0005\n81,0.0006", "0.01 times"),
        ("age,qx\n40,0.12\n41,0.13", "100 times"),
        ("age,qx\n60,0.007\n61,0.75\n62,0.008", "age 61"),
        ("age,qx\n80,0.03\n81,0.02\n82,0.01", "fall with age"),
        ("Year,Age,Female,Male,Total\n2015,80,0.03,0.05,0.04", "central"),
        ("Claim incidence\nage,qx\n80,0.05\n81,0.06", "incidence"),
        ("Tasas de mortalidad\nEdad;Hombres;Mujeres\n80;0,05;0,03", "central"),
    ],
)
def test_rates_unlike_mortality_are_warned_of_by_the_basis(tmp_path, text, words):
    write(tmp_path, text, name="q.csv")
    basis = read_basis(write(tmp_path, 'name = "b"\ninterest.rate = 0\nmortality.table = "q.csv"'))
    assert any(words in warning for warning in basis.provenance.warnings)


@pytest.mark.parametrize(
    ("text", "outcomes"),
    [
        ("age,qx\n80,5\n81,6", [PLAIN]),
        ("age,qx\n80,50\n81,60", [PLAIN]),
        ("age,qx\n80,5000\n81,6000", [PLAIN]),
        ("age,mx\n80,50\n81,60", [AS_FORCES]),
        ("age,qx\n80,52000\n81,49400\n82,46436", [PLAIN]),
        ("age,death rate\n80,0.05\n81,0.06", [AS_FORCES, PLAIN]),
        ("age,mx A,mx B\n80,0.05,0.05\n81,0.06,0.06", [AS_FORCES, AS_FORCES]),
        ("age,qx,geo\n80,0.05,ES\n81,0.06,ES\n80,0.05,FR\n81,0.06,FR", [PLAIN]),
        (
            "age,1940,1941\n80,0.05,0.04",
            [[(1940, 80, 0.05), (1941, 80, 0.04)], [(2020, 80, 0.05), (2021, 80, 0.04)]],
        ),
    ],
)
def test_following_a_remedy_gives_the_right_table_at_once(read, text, outcomes):
    followed = [rows(read(text, **keys)) for keys in remedies(read, text)]
    assert followed == list(map(near, outcomes))


def test_crude_central_rates_are_converted_before_they_are_graduated(tmp_path):
    write(tmp_path, "age,mu\n80,0.05\n81,0.06\n82,0.07\n83,0.08", name="q.csv")
    text = 'name = "b"\ninterest.rate = 0\n[mortality]\ncrude = "q.csv"\ngraduation = "linear"'
    raw = read_basis(write(tmp_path, text)).provenance.inputs["mortality.raw"]
    assert raw["age", "qx"].rows()[:2] == near(AS_FORCES)


@pytest.mark.parametrize(
    ("file", "key", "rate"),
    [
        ("Mx_1x1.txt", {"sex": "male", "age": 95}, 0.25806),
        ("t1578.xml", {"year": 1960 + 65, "age": 65}, 0.004382),
        ("TGF05-TGH05.xls", {"sex": "male", "year": 1960 + 65, "age": 65}, 0.004382),
    ],
)
def test_published_central_rates_and_survivors_give_their_probabilities(samples, file, key, rate):
    frame = read_mortality(samples / "mortality" / file).frame
    assert frame.filter(**key)["qx"].item() == pytest.approx(rate, rel=1e-4)
