"""Small policy files, and what they read as."""

from datetime import date

import openpyxl
import polars as pl
import pytest

from valuation.errors import InputError
from valuation.intake.policies.extract import read_policies
from valuation.intake.spec.mapping import SourceMapping

DATE = date(2025, 12, 31)
STANDARD = {
    "product": "renta",
    "sex": "male",
    "birth_date": "1950-06-15",
    "issue_date": "2010-03-20",
    "state": "active",
}
HEADER = ["policy_id", *STANDARD, "premium"]
TYPED = ["renta", "male", date(1950, 6, 15), date(2010, 3, 20), "active"]


def extract_text(separator=",", **columns):
    """A file with these columns of cells, and sound values in the other required ones."""
    count = len(next(iter(columns.values())))
    table = {"policy_id": [f"P{n}" for n in range(1, count + 1)]}
    table |= {name: [cell] * count for name, cell in STANDARD.items()} | columns
    table = {name: cells for name, cells in table.items() if cells is not None}
    rows = [table, *zip(*table.values(), strict=True)]
    return "".join(separator.join(row) + "\n" for row in rows)


def write(folder, text, encoding="utf-8", name="source.csv"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def save_book(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def policy_rows(*premiums):
    return [HEADER, *([n, *TYPED, premium] for n, premium in enumerate(premiums, start=1))]


def read(source, mapping=None, **options):
    """The accepted policies and the extract."""
    options = {"date": DATE, "mapping": SourceMapping(**(mapping or {})), **options}
    with read_policies(source, **options) as extract:
        return pl.concat(extract.chunks()), extract


def faults_of(reader, *arguments, **options):
    with pytest.raises(InputError) as refused:
        reader(*arguments, **options)
    return refused.value.faults
