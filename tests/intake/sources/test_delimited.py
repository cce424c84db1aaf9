import pytest

from tests.intake.extracts import extract_text, faults_of, read, write


@pytest.mark.parametrize("separator", [",", ";", "\t", "   "])
def test_quotes_guard_a_cell_and_lines_keep_their_numbers(tmp_path, separator):
    notes = ['"a,;b ""c"""', '"two\r\nlines"', '5"', '="007"', ' "x" ', "y"]
    text = extract_text(separator, note=notes, premium=["1"] * 5 + ["-1"])
    policies, extract = read(write(tmp_path, text), allow_rejects=True)
    assert policies["note"].to_list() == ['a,;b "c"', "two\nlines", '5"', "007", "x"]
    assert extract.rejects["line"].to_list() == [8]


@pytest.mark.parametrize("rows_after", [0, 150])
def test_a_quote_that_is_never_closed_is_refused_at_its_line(tmp_path, rows_after):
    path = write(tmp_path, extract_text(note=["a", '"open', *["b"] * rows_after]).rstrip())
    (fault,) = faults_of(read, path)
    assert (fault.line, "quote" in fault.problem) == (3, True)
