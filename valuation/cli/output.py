"""Results on standard output; progress and warnings on standard error."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from io import TextIOWrapper
from itertools import groupby
from textwrap import TextWrapper

import polars as pl
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from valuation.api import notices
from valuation.cli.options import Format
from valuation.cli.text_tables import MOST_ROWS, WIDTH, cells_of, table_lines
from valuation.model.warning_order import Earlier, Standing, in_order
from valuation.reports.language import Language
from valuation.reports.spreadsheet_text import as_inert_text

# As text, and more so as objects, rows take many times the memory of their frame.
ROWS_AT_ONCE = 20_000
_ENGLISH = Language.ENGLISH
_HEADINGS = {
    Standing.NEW: "New since approved run {}:",
    Standing.GROWN: "More than doubled since approved run {}:",
    Standing.STANDING: "As in approved run {}:",
}


def print_frame(
    frame: pl.DataFrame,
    form: Format,
    title: str | None = None,
    language: Language = _ENGLISH,
    *,
    whole: bool = False,
) -> None:
    """Print rows: a table, CSV, or a JSON list.

    Only a table has the title and a language, and is shortened unless it must be `whole`.
    """
    if form is not Format.TABLE:
        print_chunks([frame], form)
        return
    if title is not None:
        print_text(title)
    _print_lines(table_lines(frame, language, whole=whole))


def print_chunks(chunks: Iterable[pl.DataFrame], form: Format) -> None:
    """As `print_frame`, for frames of one schema that need not fit in memory together."""
    if form is Format.JSON:
        _write_json_rows(chunks, "")
        print()
    elif form is Format.CSV:
        print_csv(chunks)
    else:
        ends, rows = list[pl.DataFrame](), 0
        for chunk in chunks:
            both, rows = pl.concat([*ends, chunk]), rows + chunk.height
            ends = [both.head(MOST_ROWS), both.slice(MOST_ROWS).tail(MOST_ROWS)]
        _print_lines(table_lines(pl.concat(ends), _ENGLISH, rows=rows))


def _print_lines(lines: Iterable[str]) -> None:
    text = "\n".join(lines)
    # A code page may lack the rule under the headings.
    print(text if "utf" in (sys.stdout.encoding or "").lower() else text.replace("─", "-"))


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
        print_text(cells_of(column, language)[0], f"{column.name:<{width}}  ")


def print_text(text: str, lead: str = "") -> None:
    """Print lines that fit, unless a word such as a path is too long: that is for copying whole."""
    wrapper = TextWrapper(
        WIDTH, lead, " " * len(lead), break_long_words=False, break_on_hyphens=False
    )
    print(lead + text if len(lead + text) <= WIDTH else wrapper.fill(text))


def tell(message: str) -> None:
    """Say something that is not the result."""
    print(message, file=sys.stderr)


def warn(message: str) -> None:
    """Warn of something that does not stop the command."""
    tell(f"Warning: {message}")


def warn_in_order(messages: Iterable[str], earlier: Earlier | None, lead: str = "") -> None:
    """Give a run's warnings with their codes: first those that an earlier run did not have."""
    for standing, rated in groupby(in_order(messages, earlier), key=lambda one: one[0]):
        if earlier is not None:
            tell(_HEADINGS[standing].format(earlier.run_id))
        for _, warning in rated:
            warn(f"{lead}{warning} [{warning.code}]")


def notices_printed(ending: str = "") -> AbstractContextManager[None]:
    """Print what the public functions have to say. A warning that several give is printed once."""
    return notices.sent_to(notices.Listener(cache(warn), warn_in_order, lambda m: tell(m + ending)))


@contextmanager
def at_work(doing: str, ending: str = "") -> Iterator[None]:
    """As `notices_printed`, with a bar of progress on a terminal's standard error."""
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task(escape(doing), total=None)

    def begin(step: str) -> None:
        nonlocal task
        bar.remove_task(task)
        task = bar.add_task(escape(f"{doing}: {step}"), total=None)

    def progress(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)

    with (
        bar,
        notices_printed(ending),
        notices.sent_to(notices.listener()._replace(begin=begin, progress=progress)),
    ):
        yield
