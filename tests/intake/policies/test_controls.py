import json

import pytest

from tests.intake.extracts import extract_text, faults_of, read, write
from valuation.intake.sources import delimited

FAULTY = (
    "policy_id,product,sex,birth_date,issue_date,state,premium,claim_date,note\n"
    'A,renta,male,1950-01-01,2010-01-01,active,10,,"two\nlines"\n'
    "B,renta,male,1950-01-01,2010-01-01,active,-5,,\n"
    "\n"
    "C,rentas,male,2011-01-01,2010-01-01,active,10,,\n"
    "D,renta,male,1950-01-01,2026-01-01,active,10,,\n"
    "E,renta,male,1950-01-01,2010-01-01,grade9,10,2009-12-31,\n"
    "F,renta,male,1950-01-01,2010-01-01,active,10,50,,\n"
    "G,renta,male,1950-01-01,2010-01-01,active,1"
)
KNOWN = {"products": ["renta"], "states": ["active", "grade1", "dead"]}


def test_one_pass_reports_every_fault_at_its_true_line(tmp_path):
    faults = faults_of(read, write(tmp_path, FAULTY), **KNOWN)
    assert [(fault.line, fault.policy_id, fault.column) for fault in faults] == [
        (4, "B", "premium"),
        (6, "C", "product"),
        (6, "C", "birth_date"),
        (7, "D", "issue_date"),
        (8, "E", "state"),
        (8, "E", "claim_date"),
        (9, "F", None),
        (10, "G", None),
    ]


def test_rows_read_are_those_accepted_rejected_and_not_data(tmp_path):
    policies, extract = read(write(tmp_path, FAULTY), allow_rejects=True, **KNOWN)
    controls = extract.controls
    assert (controls.read, controls.accepted, controls.rejected, controls.not_data) == (8, 1, 6, 1)
    assert policies.select("policy_id", "note").rows() == [("A", "two\nlines")]
    assert controls.totals == {"premium": 10}
    assert json.loads(extract.rejects["row"][0])["premium"] == "-5"


@pytest.mark.parametrize("block", [30, 100])
def test_the_size_of_a_block_changes_nothing(tmp_path, monkeypatch, block):
    path = write(tmp_path, FAULTY + "\nA,renta,male,1950-01-01,2010-01-01,active,10,,other\n" * 2)
    path.write_text(path.read_text() + 'Z,renta,male,1950-01-01,2010-01-01,active,1.5,,"a\n\nb"\n')
    whole, expected = read(path, allow_rejects=True, **KNOWN)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    pieces, extract = read(path, allow_rejects=True, **KNOWN)
    assert pieces.equals(whole)
    assert extract.rejects.equals(expected.rejects)
    assert extract.controls == expected.controls


def test_a_late_cell_settles_the_convention_of_the_first(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100)
    text = extract_text(";", premium=["1.200"] * 5 + ["0,5"])
    assert read(write(tmp_path, text))[0]["premium"].to_list() == [1200] * 5 + [0.5]


def test_of_identical_rows_one_stands_and_of_conflicting_rows_none(tmp_path):
    text = extract_text(policy_id=["A", "A", "B", "B", "C"], premium=["1", "1", "2", "3", "4"])
    policies, extract = read(write(tmp_path, text), allow_rejects=True)
    assert policies["policy_id"].to_list() == ["A", "C"]
    assert extract.rejects["line"].to_list() == [3, 4, 5]


def test_a_load_with_no_sound_row_is_refused(tmp_path):
    path = write(tmp_path, extract_text(premium=["-1"]))
    assert faults_of(read, path, allow_rejects=True)[0].value == "-1"


@pytest.mark.parametrize("row", ["TOTAL,,,,,,30.01", "Total (3 pólizas),,,,,,30", ",,,,,Suma,29"])
def test_a_total_row_must_tie_even_with_rejects_allowed(tmp_path, row):
    path = write(tmp_path, extract_text(premium=["10", "20"]) + row)
    (fault,) = faults_of(read, path, allow_rejects=True)
    assert fault.line == 4
    assert "does not tie" in fault.problem


def test_subtotals_tie_with_their_sections_and_rejected_rows_count(tmp_path):
    header, *rows = extract_text(premium=["10", "-20", "5"]).splitlines()
    lines = [header, *rows[:2], "Subtotal,,,,,,-10", header, rows[2], "Subtotal,,,,,,5"]
    _, extract = read(write(tmp_path, "\n".join([*lines, "Total,,,,,,-5"])), allow_rejects=True)
    assert (extract.controls.accepted, extract.controls.not_data) == (2, 4)


def test_totals_given_must_tie(tmp_path):
    path = write(tmp_path, extract_text(**{"Prima anual": ["10.25", "20"]}))
    assert read(path, totals={"prima anual": 30.25, "policies": 2})[0].height == 2
    faults = faults_of(read, path, totals={"premium": 30.24, "policies": 3})
    assert [fault.column for fault in faults] == ["premium", "policies"]
    assert "premium" in faults_of(read, path, totals={"premum": 30.25})[0].remedy


@pytest.mark.parametrize("identifier", ["TOTAL", "#12", "Nota 1"])
def test_a_policy_is_not_taken_for_a_total_or_a_note(tmp_path, identifier):
    assert read(write(tmp_path, extract_text(policy_id=["A", identifier])))[0].height == 2


def test_a_row_cut_after_its_identifier_is_not_taken_for_a_note(tmp_path):
    assert faults_of(read, write(tmp_path, extract_text(premium=["1"]) + "POL 2"))[0].line == 3


def test_unquoted_decimal_commas_do_not_shift_into_a_blank_column(tmp_path):
    text = extract_text(premium=["100,50", "200,75"], annuity=["", ""])
    assert [fault.line for fault in faults_of(read, write(tmp_path, text))] == [2, 3]


def test_a_separator_may_end_every_row(tmp_path):
    text = extract_text(premium=["100.5,", "200,"])
    assert read(write(tmp_path, text))[0]["premium"].to_list() == [100.5, 200]


def test_rows_may_omit_their_blank_last_cells_once_the_mapping_says_so(tmp_path):
    path = write(tmp_path, extract_text(premium=["1", "2"], annuity=["3", ""]).replace(",\n", "\n"))
    assert "short_rows" in faults_of(read, path)[0].remedy
    assert read(path, {"short_rows": True})[0]["annuity"].to_list() == [3, None]


@pytest.mark.parametrize("notes", [['"open', "b", "c"], ['"open', "b", 'shut"']])
def test_a_stray_quote_does_not_swallow_rows(tmp_path, notes):
    (fault,) = faults_of(read, write(tmp_path, extract_text(note=notes)))
    assert (fault.line, "quote" in fault.problem) == (2, True)
