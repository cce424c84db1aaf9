"""What stands around the data: titles, trailers, and columns that are not plainly ours."""

from datetime import date

import pytest

from tests.intake.extracts import extract_text, faults_of, read, write
from valuation.intake.rates.curves import read_spot_rates
from valuation.intake.rates.mortality import read_mortality
from valuation.intake.rates.tables import read_prevalence
from valuation.intake.spec.mapping import SourceMapping

TWO_POLICIES = extract_text(";", premium=["1.000,25", "200,50"])


def test_qy_beside_qx_is_the_womens_rate(tmp_path):
    table = read_mortality(write(tmp_path, "x;qx;qy\n60;0,011;0,005"))
    assert table.frame["sex", "qx"].rows() == [("male", 0.011), ("female", 0.005)]


@pytest.mark.parametrize(
    ("header", "cell", "meant"),
    [
        ("sxe", "F", "sex"),
        ("colectivo", "Mujeres", "sex"),
        ("lamda", "0.02", "improvement"),
        ("exposur", "100", "exposure"),
    ],
)
def test_a_tables_misspelt_column_is_not_passed_over(tmp_path, header, cell, meant):
    path = write(tmp_path, f"age,qx,{header}\n60,0.01,{cell}")
    assert f"looks like {meant}" in faults_of(read_mortality, path)[0].problem
    assert read_mortality(path, SourceMapping(ignore=(header,))).frame["qx"].to_list() == [0.01]


@pytest.mark.parametrize(
    "text",
    [
        "Edad;Grado I (%);Grado II (%)\n60;1,5;0,5",
        "Prevalencia (en %)\nEdad;Grado I;Grado II\n60;1,5;0,5",
        "Porcentajes\nEdad;Grado I;Grado II\n60;1,5%;0,5%",
        "Al 3% anual\nEdad;Prevalencia grado I;Prevalencia grado II\n60 (1);0,015;0,005",
    ],
)
def test_grades_keep_their_names_and_rates_under_any_unit(tmp_path, text):
    table = read_prevalence(write(tmp_path, text))
    assert table.frame["age", "grade1", "grade2"].rows() == [(60, 0.015, 0.005)]


def test_low_rates_under_a_title_in_per_cent_need_their_unit(tmp_path):
    path = write(tmp_path, "Tipos en %\nmaturity,spot\n1,0.1\n2,0.2")
    assert "percent" in faults_of(read_spot_rates, path)[0].remedy
    assert read_spot_rates(path, SourceMapping(unit="percent")).frame["spot"].to_list() == [
        0.001,
        0.002,
    ]


def test_amounts_under_a_title_in_thousands_need_their_unit(tmp_path):
    path = write(tmp_path, "Importes en miles de euros\n" + TWO_POLICIES)
    assert 'premium = "thousands"' in faults_of(read, path)[0].remedy
    policies, _ = read(path, {"units": {"premium": "thousands"}})
    assert policies["premium"].to_list() == [1_000_250, 200_500]


@pytest.mark.parametrize(
    ("trailer", "right", "wrong"),
    [
        ("{} pólizas", "2", "3"),
        ("Número de registros: {}", "2", "3"),
        ("Nº de pólizas;{}", "2", "3"),
        ("({} rows affected)", "2", "3"),
        ("Total primas: {}", "1.200,75", "1.200,76"),
        ("TOTAL;{}", "1.200,75", "1.200,76"),
        (";;;;;;{}", "1.200,75", "1.200,76"),
    ],
)
def test_a_trailers_figure_must_tie(tmp_path, trailer, right, wrong):
    _, extract = read(write(tmp_path, TWO_POLICIES + trailer.format(right)))
    assert (extract.controls.accepted, extract.controls.not_data) == (2, 1)
    faults = faults_of(read, write(tmp_path, TWO_POLICIES + trailer.format(wrong)))
    assert "does not tie" in faults[0].problem


def test_a_total_above_the_header_must_tie(tmp_path):
    assert read(write(tmp_path, "TOTAL;;;;;;1.200,75\n" + TWO_POLICIES))[0].height == 2
    faults = faults_of(read, write(tmp_path, "TOTAL;;;;;;1,00\n" + TWO_POLICIES))
    assert "does not tie" in faults[0].problem


@pytest.mark.parametrize(
    "note",
    [
        "© Ejemplo",
        "Observaciones",
        "9 pólizas anuladas no se incluyen",
        "Fecha de extracción;31/12/2025",
    ],
)
def test_a_reports_last_lines_are_not_policies(tmp_path, note):
    assert read(write(tmp_path, TWO_POLICIES + note))[1].controls.not_data == 1


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        ("Prestación anual", "annuity"),
        ("Capital asegurado", "lump_sum"),
        ("Indemnización", "lump_sum"),
        ("Cap. fallec.", "death_benefit"),
        ("Termination date", "end_date"),
        ("Fecha de ocurrencia", "claim_date"),
    ],
)
def test_another_word_for_a_missing_term_is_not_kept_as_text(tmp_path, header, meant):
    faults = faults_of(read, write(tmp_path, extract_text(**{header: ["1"]})))
    assert f"looks like {meant}," in faults[0].problem


def test_an_end_may_be_timed_or_for_life(tmp_path):
    ends = ["25/03/2040  0:00:00", "Vitalicio", "00/01/1900"]
    policies, _ = read(write(tmp_path, extract_text(**{"Fecha vto (dd/mm/aaaa)": ends})))
    assert policies["end_date"].to_list() == [date(2040, 3, 25), None, None]


def test_a_spanish_midnight_in_utc_is_not_read_as_the_day_before(tmp_path):
    faults = faults_of(read, write(tmp_path, extract_text(end_date=["2040-01-14T23:00:00Z"])))
    assert "time zone" in faults[0].remedy


def test_garbled_headers_point_to_the_encoding(tmp_path):
    path = write(tmp_path, TWO_POLICIES.replace("policy_id", "Nº Póliza"), "cp850")
    assert "encoding" in faults_of(read, path)[0].remedy
