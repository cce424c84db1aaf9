"""What the `fit` commands share: reading their file, checking their settings, and their notes."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from valuation.errors import Fault, InputError

if TYPE_CHECKING:
    import polars as pl

    from valuation.intake.spec.mapping import Layout
    from valuation.intake.tables import Table
    from valuation.model.value import Value

V = TypeVar("V", bound="Value")

MappingOption = Annotated[
    Path | None,
    typer.Option("--mapping", help="A TOML file that says how to read FILE: columns, codes..."),
]
UnitOption = Annotated[
    str | None, typer.Option("--unit", help="Of the file's rates: per-one, percent or per-mille.")
]
ChartOption = Annotated[
    Path | None,
    typer.Option("--chart", "--plot", help="Draw observed against fitted: .png, .svg or .pdf."),
]
DetailsOption = Annotated[
    bool, typer.Option("--details", help="Put parameters and diagnostics in the result.")
]
ConfidenceOption = Annotated[float, typer.Option(help="Level of the confidence intervals.")]


def settings(model: type[V], given: Mapping[str, object]) -> V:
    """The options that were given, as a checked value."""
    from pydantic import ValidationError

    try:
        return model.model_validate({key: item for key, item in given.items() if item is not None})
    except ValidationError as invalid:
        # A value that fits no member of a union has an error for each: the first is enough.
        errors = {error["loc"][:1]: error for error in reversed(invalid.errors())}
        raise InputError(
            Fault(
                "".join(f"--{key}: ".replace("_", "-") for key in place)
                + error["msg"].removeprefix("Value error, "),
                "See the command's --help",
            )
            for place, error in errors.items()
        ) from None


@contextmanager
def reading(
    reader: Callable[[Path, "Layout"], "Table"],
    file: Path,
    mapping: Path | None,
    unit: str | None = None,
    **columns: str | None,
) -> Iterator["pl.DataFrame"]:
    """The file's rows. A fault found while they are in use is placed in the file."""
    from valuation.cli.output import tell
    from valuation.intake.spec.mapping import Layout, read_layout

    layout = read_layout(mapping) if mapping else Layout()
    named = layout.columns | {ours: theirs for ours, theirs in columns.items() if theirs}
    given = layout.model_dump(exclude_unset=True) | {"unit": unit or layout.unit, "columns": named}
    table = reader(file, settings(Layout, given))
    for decision in table.decisions:
        tell(decision)
    try:
        yield table.frame
    except InputError as error:
        raise error.in_file(str(file)) from None


def in_words(values: Mapping[str, object]) -> str:
    """Names with their values, on one line: "alpha = 0.155, beta = 2"."""
    return ", ".join(
        f"{name} = {value:.7g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
        if value is not None
    )


def warn_of(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    from valuation.cli.output import warn

    for warning in warnings:
        warn(warning)
