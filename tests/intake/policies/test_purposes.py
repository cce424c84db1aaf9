from datetime import date

import pytest

from tests.intake.extracts import extract_text, faults_of, read, write


def source(folder, columns, separator=","):
    return write(folder, extract_text(separator, **columns))


def test_a_column_for_a_purpose_is_read_as_its_column_is_under_any_of_its_headers(tmp_path):
    columns = {
        "Prima anual@accounting": ["1.200,50", ""],
        "Interés técnico @ best-estimate (%)": ["2,5", "1"],
        "Renta grado II@tax": ["0", "7"],
        "Fecha fin de pago@tax": ["31/12/2030", ""],
        "Capital único@tax": ["sí", "no"],
    }
    policies, extract = read(source(tmp_path, columns, ";"))
    assert policies.select(extract.for_purposes).to_dict(as_series=False) == {
        "premium@accounting": [1200.5, None],
        "technical_rate@best-estimate": [0.025, 0.01],
        "annuity_grade2@tax": [0, 7],
        "premium_end_date@tax": [date(2030, 12, 31), None],
        "lump_sum_once@tax": [True, False],
    }


@pytest.mark.parametrize(
    ("header", "cell", "problem"),
    [
        ("premium@tax", "-5", "negative"),
        ("technical_rate@tax", "3", "more than 0.25"),
        ("end_date@tax", "2001-01-01", "before the issue date"),
        ("claim_date@tax", "2030-01-01", "after the snapshot's date"),
    ],
)
def test_it_is_checked_as_its_column_is(tmp_path, header, cell, problem):
    (fault,) = faults_of(read, source(tmp_path, {header: [cell]}))
    assert (fault.line, fault.column) == (2, header)
    assert problem in fault.problem


def test_other_headers_with_an_at_sign_stay_the_users_own(tmp_path):
    own = {name: ["x"] for name in ("mail@work", "state@entry", "plan@issue", "premium@issue")}
    path = source(tmp_path, own | {"premium": ["1"]})
    policies, extract = read(path, {"keep": ["premium@issue"]})
    assert (policies.select(list(own)).row(0), extract.for_purposes) == (("x",) * 4, ())
    assert any("'state@entry' is not valued" in said for said in extract.controls.decisions)


def test_a_mapping_names_one_or_gives_it_a_value_and_it_shares_its_columns_unit(tmp_path):
    mapping = {
        "columns": {"premium@accounting": "Inventario"},
        "constants": {"basis@best-estimate": "es"},
        "units": {"premium": "cents"},
    }
    policies, _ = read(source(tmp_path, {"premium": ["1000"], "Inventario": ["800"]}), mapping)
    assert policies["premium", "premium@accounting", "basis@best-estimate"].row(0) == (10, 8, "es")


def test_two_spellings_of_one_column_and_purpose_are_refused(tmp_path):
    columns = {"premium@best-estimate": ["1"], "Prima@Best Estimate": ["2"]}
    assert "the same column" in faults_of(read, source(tmp_path, columns))[0].problem
