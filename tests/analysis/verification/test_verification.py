import os
import re
from collections import Counter
from dataclasses import replace
from math import nan
from pathlib import Path

import pytest

from valuation.analysis.verification import textbooks, verify
from valuation.analysis.verification.figure import Citation, KnownDifference, Verdict

PAGE = Path(__file__).parents[3] / "docs" / "verification.md"
RESULT = re.compile(r"(?<=By source:\n\n)(\|.*\n)+")

pytestmark = pytest.mark.xdist_group("verification")


@pytest.fixture(scope="module")
def figures():
    return verify.verify()


def test_every_figure_holds_or_is_a_known_difference(figures):
    assert [figure for figure in figures if figure.status is Verdict.FAIL] == []
    assert len({figure.case for figure in figures}) == len(figures) >= 40


def test_the_command_shows_alegres_table_as_a_known_difference(cli, figures, monkeypatch):
    monkeypatch.setattr(verify, "CHECKS", [lambda: figures])
    rows = {row["published"]: row for row in cli("verify", "--format", "json").json}
    assert (rows[2890.66]["origin"], rows[2890.66]["status"]) == ("published", "known difference")
    assert (rows[3423.5]["origin"], rows[3423.5]["status"]) == ("reference", "pass")
    assert rows[2890.66]["reason"] in " ".join(cli("verify").out.split())


def test_a_wrong_calculation_makes_the_command_exit_with_1(cli, monkeypatch):
    monkeypatch.setattr(verify, "CHECKS", [textbooks.cost_of_capital])
    monkeypatch.setattr(textbooks, "risk_margin", lambda *_: 13.8885)
    outcome = cli("verify", "--format", "csv")
    assert outcome.code == 1
    assert ",13.8883,13.8885,0.00005,fail," in outcome.out


@pytest.mark.parametrize(
    ("citation", "computed", "status"),
    [
        (Citation("a paper"), 1000.504, Verdict.PASS),
        (Citation("a paper"), 1000.506, Verdict.FAIL),
        (Citation("a paper"), nan, Verdict.FAIL),
        (Citation("a paper", relative=0.06), 1060, Verdict.PASS),
        (Citation("a paper", relative=0.06), 1061, Verdict.FAIL),
    ],
)
def test_a_figure_is_held_to_its_last_digit_or_to_its_stated_tolerance(citation, computed, status):
    assert citation.figure("a case", "1,000.50", computed).status is status


@pytest.mark.parametrize(
    ("computed", "status"),
    [
        (1200.004, Verdict.KNOWN_DIFFERENCE),
        (1199.996, Verdict.KNOWN_DIFFERENCE),
        (1200.006, Verdict.FAIL),
        (1199.994, Verdict.FAIL),
        (1000, Verdict.FAIL),
        (nan, Verdict.FAIL),
    ],
)
def test_a_known_difference_may_neither_grow_nor_be_tuned_away(computed, status):
    reference = Citation("its inputs").figure("a case", "1,200.00", computed)
    figure = KnownDifference("a paper", "A misprint.").figure("as printed", "1,000", reference)
    assert (figure.status, figure.tolerance) == (status, pytest.approx(200.005))


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_every_known_difference_fails_on_an_error_of_a_thousandth(figures, factor):
    known = [figure for figure in figures if figure.reason]
    assert len(known) == 30
    for figure in known:
        wrong = replace(figure.reference, computed=factor * figure.computed)
        again = KnownDifference(figure.source, figure.reason).figure("", figure.printed, wrong)
        assert again.status is Verdict.FAIL, figure.case


def result_table(figures):
    counts = Counter((str(figure.source), figure.status) for figure in figures)
    sources = dict.fromkeys(source for source, _ in counts)
    rows = [
        ["Source", *(status.capitalize() for status in Verdict)],
        ["---"] * (1 + len(Verdict)),
        *([source, *(counts[source, status] for status in Verdict)] for source in sources),
        ["All", *(sum(figure.status is status for figure in figures) for status in Verdict)],
    ]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def test_the_verification_page_shows_todays_result(figures):
    table = result_table(figures)
    if os.environ.get("UPDATE_DOCS"):
        PAGE.write_text(RESULT.sub(lambda _: table, PAGE.read_text("utf-8")), "utf-8")
    assert RESULT.search(PAGE.read_text("utf-8"))[0] == table
