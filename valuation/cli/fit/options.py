"""What the `fit` commands share: their options, and how these reach the public functions."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from valuation.errors import Fault, InputError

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


def given(**options: object) -> dict[str, object]:
    """The options that were given, as the keys of a file."""
    return {key: value for key, value in options.items() if value is not None}


def mapping_keys(
    mapping: Path | None, unit: str | None = None, **columns: str | None
) -> dict[str, object]:
    """The mapping file's keys, with any `--unit` and columns' headers in place of its own."""
    from valuation.api.arguments import mapping_of

    source_mapping = mapping_of(mapping)
    named = source_mapping.columns | {ours: theirs for ours, theirs in columns.items() if theirs}
    return source_mapping.model_dump(exclude_unset=True) | given(unit=unit or None, columns=named)


@contextmanager
def as_command() -> Iterator[None]:
    """Print the notices of a public function, and name a faulty key of its call as an option."""
    from valuation.cli.output import notices_printed

    try:
        with notices_printed():
            yield
    except InputError as error:
        raise type(error)(map(_as_option, error.faults), error.count) from None


def _as_option(fault: Fault) -> Fault:
    if fault.file is not None or fault.key is None:
        return fault
    return replace(fault, key="--" + fault.key.replace("_", "-"))


def in_words(values: Mapping[str, object]) -> str:
    """Names with their values, on one line: "alpha = 0.155, beta = 2"."""
    from numpy import format_float_positional

    def written(value: object) -> object:
        if isinstance(value, float):
            return format_float_positional(value, 7, fractional=False, trim="-")
        return value

    return ", ".join(
        f"{name} = {written(value)}" for name, value in values.items() if value is not None
    )
