"""What a person sees: tables that fit, plain numbers, and help by task."""

import re

import polars as pl
import pytest

from tests.small_book import policies, scalar, valued
from valuation.cli.text_tables import table_lines
from valuation.reports.language import Language
from valuation.store.database import open_database


def lines_of(frame):
    return list(table_lines(frame, Language.ENGLISH))


def test_a_wide_table_comes_in_parts_that_name_their_rows_and_lose_no_figure():
    figures = {f"amount_{n}": [1e9 + n, -1e9 - n] for n in range(20)}
    lines = lines_of(pl.DataFrame({"product": ["renta", "capital"]} | figures))
    assert max(map(len, lines)) <= 120
    shown = [cell for line in lines if line.startswith(" renta") for cell in line.split()[1:]]
    assert shown == [f"{1e9 + n:,.2f}" for n in range(20)]


def test_long_text_is_wrapped_and_none_of_it_is_lost():
    words, path = " ".join(f"word{n}" for n in range(60)), "x" * 300
    lines = lines_of(pl.DataFrame({"text": [words, path], "amount": [1234.5, 6789.0]}))
    assert max(map(len, lines)) <= 120
    assert re.findall(r"word\d+", "".join(lines)) == words.split()
    assert "".join(lines[3:]).count("x") == 300


def test_a_long_table_shows_its_ends_and_says_how_to_get_the_rest():
    lines = [line.strip() for line in lines_of(pl.DataFrame({"row": range(1, 100_001)})) if line]
    assert (len(lines), lines[2], lines[-2]) == (54, "1", "100000")
    assert lines[-1] == "99,950 of 100,000 rows are not shown. For them all, add --format csv."


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ([3.9e-10, -3.9e-10, 0.5], ["0", "0", "0.5"]),
        ([0.0000123, 0.123456789], ["0.0000123", "0.123457"]),
        ([-3.9e-10, 1e16], ["0.00", "10,000,000,000,000,000.00"]),
    ],
)
def test_no_number_has_an_exponent_or_is_a_negative_zero(numbers, shown):
    assert [line.strip() for line in lines_of(pl.DataFrame({"x": numbers}))[3:-1]] == shown


def test_help_lists_every_command_under_a_task_in_a_whole_sentence(cli):
    top = cli("--help").out
    assert ("Value and sign:" in top, "More:" in top) == (True, False)
    for text in (top, *(cli(group, "--help").out for group in ("runs", "fit", "basis", "db"))):
        listed = re.split(r"\n  (?=[a-z-]+ {2,})", text.partition("and exit.\n\n")[2])[1:]
        sentences = [entry.partition("\n\n")[0].strip() for entry in listed]
        assert sentences
        assert [one for one in sentences if not re.search(r"[^.]\.$", one)] == []


def test_a_run_off_by_policy_is_stored_whole_and_shown_in_brief(cli, sqlite_url):
    with open_database(sqlite_url) as database:
        valued(database, policies(40))
        shown = cli("project", "--run", 1, "--group-by", "policy_id", "--db", sqlite_url).out
        assert scalar(database, "SELECT count(DISTINCT policy_id) FROM bi_runoff") == 40
    lines = shown.splitlines()
    assert (len(lines) < 80, max(map(len, lines)) <= 120) == (True, True)
    assert "For them all, add --format csv" in shown
