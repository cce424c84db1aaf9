"""What every workbook shares. A user's text is never taken for a formula, a link or markup."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from valuation.errors import InputError
from valuation.reports.files import whole_file

EXCEL_CHARACTERS = 32_767


@contextmanager
def new_workbook(path: Path, **options: bool) -> Iterator[Any]:
    """An XlsxWriter workbook with these options, which appears at `path` whole or not at all."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError, FileSizeError

    with whole_file(path) as draft:
        book = Workbook(draft, {"tmpdir": str(draft.parent), **options})
        try:
            yield book
        finally:
            try:
                book.close()
            except FileCreateError as error:
                raise error.args[0] from None
            except FileSizeError:
                problem = "a sheet would be over 2 GiB, which is more than spreadsheets open"
                remedy = "Write to .csv or .parquet, or choose fewer rows"
                raise InputError.of(problem, remedy, file=str(path)) from None


def put(sheet: Any, row: int, column: int, value: object, style: Any = None) -> None:
    """Write a cell by the type of its value. None leaves it blank."""
    if value is None or isinstance(value, int | float | datetime.date):
        sheet.write(row, column, value, style)
        return
    text = str(value)
    if len(text) >= EXCEL_CHARACTERS:
        remedy = "Write to a file of another format"
        raise InputError.of("a text is too long for a cell", remedy, value=f"{text[:40]}…")
    # XlsxWriter takes text of this shape for its own markup, and writes it unescaped.
    sheet.write_string(row, column, f"'{text}" if text.startswith("<r>") else text, style)
