"""Results on standard output; progress and warnings on standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from io import TextIOWrapper

import polars as pl
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from valuation.api import notices
from valuation.cli.options import Format
from valuation.reports.language import Language
from valuation.reports.spreadsheet_text import as_inert_text

# Wide enough that no figure is ever cut short; a narrow terminal wraps the line instead.
TABLE_WIDTH = 10_000
# As text, and more so as objects, rows take many times the memory of their frame.
ROWS_AT_ONCE = 20_000
_ENGLISH = Language.ENGLISH


def print_frame(
    frame: pl.DataFrame, form: Format, title: str | None = None, language: Language = _ENGLISH
) -> None:
    """Print rows: a table, CSV, or a JSON list. Only a table has the title, and a language."""
    if form is Format.JSON:
        _write_json_rows([frame], "")
        print()
    elif form is Format.CSV:
        print_csv([frame])
    else:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for name, kind in frame.schema.items():
            table.add_column(Text(name), justify="right" if kind.is_numeric() else "left")
        for row in zip(*(_cells(column, language) for column in frame), strict=True):
            table.add_row(*map(Text, row))
        if title is not None:
            print(title)
        Console(width=TABLE_WIDTH).print(table)


def print_csv(chunks: Iterable[pl.DataFrame]) -> None:
    """Print frames of one schema as one CSV table, in UTF-8 whatever the system's code page."""
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    for number, chunk in enumerate(chunks):
        if number == 0:
            sys.stdout.write(as_inert_text(chunk.clear()).write_csv())
        for rows in chunk.iter_slices(ROWS_AT_ONCE):
            sys.stdout.write(as_inert_text(rows).write_csv(include_header=False))


def print_json_with(
    record: Mapping[str, object], name: str, chunks: Iterable[pl.DataFrame]
) -> None:
    """Print a JSON object whose last field, `name`, lists the rows of some frames."""
    sys.stdout.write(json.dumps({**record, name: []}, default=str, indent=2).removesuffix("[]\n}"))
    _write_json_rows(chunks, "  ")
    print("\n}")


def _write_json_rows(chunks: Iterable[pl.DataFrame], margin: str) -> None:
    lead = "["
    for rows in (some for chunk in chunks for some in chunk.iter_slices(ROWS_AT_ONCE)):
        listed = json.dumps(rows.to_dicts(), default=str, indent=2)
        sys.stdout.write(lead + listed[1:-2].replace("\n", f"\n{margin}"))
        lead = ","
    sys.stdout.write("[]" if lead == "[" else f"\n{margin}]")


def print_record(record: Mapping[str, object], form: Format, language: Language = _ENGLISH) -> None:
    """Print one result: a line for each field, one CSV row, or one JSON object."""
    if form is Format.JSON:
        print(json.dumps(record, default=str, indent=2))
        return
    flat = {
        name: json.dumps(value, default=str) if isinstance(value, dict | list | tuple) else value
        for name, value in record.items()
    }
    frame = pl.DataFrame([flat])
    if form is Format.CSV:
        print_frame(frame, form)
        return
    width = max(map(len, record))
    for column in frame.get_columns():
        print(f"{column.name:<{width}}  {_cells(column, language)[0]}")


def tell(message: str) -> None:
    """Say something that is not the result."""
    print(message, file=sys.stderr)


def warn(message: str) -> None:
    """Warn of something that does not stop the command."""
    tell(f"Warning: {message}")


def notices_printed() -> AbstractContextManager[None]:
    """Print what the public functions have to say. A warning that several give is printed once."""
    return notices.sent_to(warn=cache(warn), tell=tell)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal's standard error. Call what it yields with (done, total)."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _cells(column: pl.Series, language: Language) -> list[str]:
    """A column as text: money to the cent, and rates to six significant figures."""
    # Polars would take a name such as ^a$ for a pattern.
    column, style = column.alias("cells"), ""
    if column.dtype.is_float():
        sizes = column.abs()
        if (sizes.drop_nulls() % 1 == 0).all() and not (sizes >= 1000).any():
            style = ".0f"
        else:
            style = ",.2f" if (sizes >= 100).any() else ".6g"
    cells = ["" if value is None else format(value, style) for value in column]
    return list(map(language.marked, cells)) if column.dtype.is_float() else cells
