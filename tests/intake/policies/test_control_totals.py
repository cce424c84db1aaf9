from datetime import date

import pytest
import xlsxwriter

from valuation.errors import InputError
from valuation.intake.policies.control_totals import read_control_totals

DATE = date(2026, 12, 31)


def read(tmp_path, text):
    (tmp_path / "totals.csv").write_text(text, "utf-8")
    return read_control_totals(tmp_path / "totals.csv", DATE)


@pytest.mark.parametrize(
    "text",
    [
        "policies,premium\n1200,34567.89\n",
        "column,total\npolicies,1200\npremium,34567.89\n",
        "name,value\ndate,2026-12-31\ncount,1200\ntotal_premium,34567.89\n",
        "policies,1200\npremium,34567.89\n",
        'Control totals\n\npolicies,"1,200"\npremium,"34,567.89"\n',
        "Concepto;Importe\nNº de pólizas;1.200\nPrima anual;34.567,89 €\n",
        "date,policies,premium\n2026-12-31,1200,34567.89\n",
        "product,policies,premium\nrenta,1000,30000\ncapital,200,4567.89\n",
        "product,policies,premium\nrenta,1000,30000\ncapital,200,4567.89\nTOTAL,1200,34567.89\n",
    ],
)
def test_totals_are_read_across_or_down_in_either_language(tmp_path, text):
    assert read(tmp_path, text) == pytest.approx({"policies": 1200, "premium": 34_567.89})


def test_totals_are_read_from_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "totals.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["policies", "premium"])
        sheet.write_row(1, 0, [1200, 34.567])
    assert read_control_totals(tmp_path / "totals.xlsx", DATE) == {
        "policies": 1200,
        "premium": 34.567,
    }


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("policies,premium\n", "holds no total"),
        ("premium\n34.567\n", "decimals or for thousands"),
        ("policies,premium\n1200,34,567.89\n", "has no name"),
        ("policies,1200\npremium,34,567.89\n", "has no name"),
        ("policies,premium\n1200,n/a\n", "no number"),
        ("policies,premium\n1200,\n", "no number"),
        ("column,total\npolicies,n/a\npremium,34567.89\n", "no number"),
        ("column,total\npolicies,\npremium,34567.89\n", "no number"),
        ("name,value\ndate,2026-09-30\npolicies,1200\n", "not the totals of 2026-12-31"),
        ("date,policies\n2026-09-30,1200\n", "not the totals of 2026-12-31"),
    ],
)
def test_a_total_that_cannot_be_read_is_refused_and_never_passed_over(tmp_path, text, told):
    with pytest.raises(InputError, match=told):
        read(tmp_path, text)
