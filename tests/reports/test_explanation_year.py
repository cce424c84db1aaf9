"""The sheet of an explanation's workbook that projects a year again, in formulas."""

import math

import openpyxl
import pytest

from tests.formulas import evaluator
from tests.reference.cases import random_case, random_terms
from tests.reference.simple import DATE, frame, on, policy, product, simple_basis
from tests.reference.solver import flows
from valuation.analysis.explain.explanation import explain_policy
from valuation.model.basis import Lapse, Time
from valuation.model.periods import Period
from valuation.reports.explanation_workbook import write_workbook

SHEET = "One year"


def workbook(explanation, folder):
    write_workbook(explanation, folder / "policy.xlsx")
    return openpyxl.load_workbook(folder / "policy.xlsx")


def checks(book):
    """Each line of the checks: the result of the sheet's own formulas, and the engine's figure."""
    evaluated, labels = evaluator(book), [cell.value for cell in book[SHEET]["A"]]
    first = labels.index("Check: probabilities at the end")
    rows = range(first + 1, labels.index(None, first) + 1)
    return {
        labels[row - 1].strip(): (evaluated(SHEET, f"B{row}"), evaluated(SHEET, f"C{row}"))
        for row in rows
        if labels[row - 1].startswith(" ")
    }


def test_the_year_follows_a_rate_and_a_loading_that_an_auditor_changes(tmp_path):
    forces = {"active.ill": 0.05, "active.dead": 0.02, "ill.dead": 0.25}
    basis = simple_basis(forces, interest=0.03, lapse=Lapse(rates=(0.1,)))
    sold = product(premium={"frequency": 12}, annuity={"multiple": {"ill": 1}})
    holder = frame([policy(premium=900, annuity=6000, end_date=on(3))])
    found = explain_policy(holder, {sold.name: sold}, basis, DATE)
    book = workbook(found, tmp_path)
    years = found.first_year.years[-1]
    assert checks(book)["active"][0] == pytest.approx(math.exp(-0.07 * years) * 0.9**years)

    _, *deaths = next(cells for cells in book["Rates"].columns if "ill_dead" in cells[0].value)
    for cell in deaths:
        cell.value = 0.4
    next(row for row in book[SHEET].rows if row[0].value == "  Medical loading")[1].value = 1.0
    leaving = 0.1 + 0.02 - math.log(0.9)
    ill = 0.1 * (math.exp(-leaving * years) - math.exp(-0.4 * years)) / (0.4 - leaving)
    assert checks(book)["ill"][0] == pytest.approx(ill, rel=1e-5)


@pytest.mark.parametrize("time", Time)
@pytest.mark.parametrize("seed", [1, 9, 22])
def test_the_formulas_agree_with_the_independent_solver_whatever_the_terms(seed, time, tmp_path):
    case = random_case(seed, random_terms(seed, time) - {"phases", "steep"}, time, 1, years=3)
    found = explain_policy(*case.arguments, Period.YEAR)
    lines = checks(workbook(found, tmp_path))
    given = (case.policies[0], case.product, case.basis, case.date)
    expected = flows(*given, found.first_year.dates[-1:])
    for name in found.cash_flows:
        redone, _ = lines[name.replace("_", " ").capitalize()]
        assert redone == pytest.approx(getattr(expected, name).sum(), rel=1e-3, abs=0.01)
    size = sum(found.values[f"pv_{name}"] for name in ("benefits", "expenses", "premiums"))
    for label, (redone, engine) in lines.items():
        margin = 1e-4 if label in case.basis.states.names else 5e-4 * size + 0.01
        assert redone == pytest.approx(engine, abs=margin), label


def test_a_long_table_prints_only_its_first_page_and_says_so(tmp_path):
    basis = simple_basis({"active.ill": 0.05, "active.dead": 0.02, "ill.dead": 0.25})
    sold = product(annuity={"multiple": {"ill": 1}})
    holder = frame([policy(annuity=6000, end_date=on(8))])
    book = workbook(explain_policy(holder, {sold.name: sold}, basis, DATE, None), tmp_path)
    assert all(sheet.sheet_properties.pageSetUpPr.fitToPage for sheet in book)
    cash = book["Cash flows"]
    assert cash.print_area.endswith("$61")
    assert f"first 60 of {cash.max_row - 1} rows" in cash.oddFooter.left.text
    assert not book["By year"].print_area
