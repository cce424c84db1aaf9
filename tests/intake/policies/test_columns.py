from datetime import date

import pytest

from tests.intake.extracts import extract_text, faults_of, read, write
from valuation.intake.policies.columns import POLICIES
from valuation.model.policies import COLUMNS


def test_a_blank_premiums_paid_is_not_zero(tmp_path):
    text = extract_text(premiums_paid=["1200.50", "", "0"], PAID_UP_DATE=["", "2020-03-20", ""])
    policies, extract = read(write(tmp_path, text))
    assert policies["premiums_paid"].to_list() == [1200.5, None, 0]
    assert policies["paid_up_date"].to_list() == [None, date(2020, 3, 20), None]
    assert extract.controls.totals == {"premiums_paid": 1200.5}


@pytest.mark.parametrize(
    ("column", "cell", "problem"),
    [
        ("premiums_paid", "-1", "negative"),
        ("paid_up_date", "2026-01-01", "after the snapshot's date"),
        ("paid_up_date", "2010-03-19", "before the issue date"),
        ("indexation", "0.3", "more than 0.25"),
    ],
)
def test_an_impossible_or_implausible_cell_is_refused(tmp_path, column, cell, problem):
    (fault,) = faults_of(read, write(tmp_path, extract_text(**{column: [cell]})))
    assert (fault.column, problem in fault.problem) == (column, True)


@pytest.mark.parametrize(
    "header", ["Premiums paid", "Primas pagadas", "premiums_paid_2", "Paid-up date", "paid_up"]
)
def test_a_header_like_a_new_column_stays_the_users_own(tmp_path, header):
    policies, _ = read(write(tmp_path, extract_text(premium=["100"], **{header: ["yes"]})))
    assert policies[header].to_list() == ["yes"]


def test_a_respelling_of_a_new_column_is_pointed_out_and_can_be_mapped(tmp_path):
    path = write(tmp_path, extract_text(premium=["100"], **{"Premiums Paid": ["900"]}))
    said = " ".join(read(path)[1].controls.decisions)
    assert "'Premiums Paid' is not valued. If it is premiums_paid" in said
    policies, _ = read(path, {"columns": {"premiums_paid": "Premiums Paid"}})
    assert policies["premiums_paid"].item() == 900


def test_a_new_columns_very_name_can_be_kept_as_the_users_own(tmp_path):
    path = write(tmp_path, extract_text(premiums_paid=["yes"]))
    policies, _ = read(path, {"keep": ["premiums_paid"]})
    assert policies["source_premiums_paid"].to_list() == ["yes"]


def test_whatever_a_file_may_hold_can_be_valued():
    for column in (column for column in COLUMNS.values() if column.plausible):
        assert column.bounds[0] <= column.plausible[0] < column.plausible[1] <= column.bounds[1]
    assert {column.name for column in POLICIES.columns} >= set(COLUMNS)
