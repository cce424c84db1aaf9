"""`valuation fit kernel` and its peers: one command a method of graduation."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from valuation.cli.fit.options import (
    ChartOption,
    DetailsOption,
    MappingOption,
    UnitOption,
    as_command,
    given,
    in_words,
    mapping_keys,
)
from valuation.cli.options import Format, FormatOption
from valuation.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from valuation.bases.graduation.tables import GraduatedTable

Choices = dict[str, object]

PolynomialTerms = Annotated[
    int | None, typer.Option("--r", "-r", help="Terms of the polynomial. Default: try 0 to 2.")
]
ExponentTerms = Annotated[
    int | None, typer.Option("--s", "-s", help="Terms of the exponent. Default: try 2 to 4.")
]
CriterionOption = Annotated[str, typer.Option(help="What ranks the orders tried: aic or bic.")]
# These pass through every rate, so their result is the table and not the comparison.
INTERPOLATIONS = ("spline", "linear", "monotone")


def kernel(
    bandwidth: Annotated[str, typer.Option(help="In years, or cv to cross-validate it.")] = "cv",
) -> Choices:
    """Graduate by a Gaussian kernel."""
    return {"method": "kernel", "bandwidth": bandwidth}


def spline() -> Choices:
    """Interpolate by a natural cubic spline."""
    return {"method": "spline"}


def gm(
    r: PolynomialTerms = None, s: ExponentTerms = None, criterion: CriterionOption = "bic"
) -> Choices:
    """Fit the Gompertz-Makeham formula GM(r, s)."""
    return {"method": "gm", "r": r, "s": s, "criterion": criterion}


def lgm(
    r: PolynomialTerms = None, s: ExponentTerms = None, criterion: CriterionOption = "bic"
) -> Choices:
    """Fit LGM(r, s), which is GM/(1 + GM)."""
    return gm(r, s, criterion) | {"method": "lgm"}


def perks(
    join_age: Annotated[
        int | None, typer.Option(help="Age from which a polynomial takes over.")
    ] = None,
) -> Choices:
    """Fit Perks's formula, joined to a polynomial."""
    return {"method": "perks", "join_age": join_age}


def whittaker(
    smoothing: Annotated[
        str, typer.Option(help="Weight of roughness, or cv to cross-validate it.")
    ] = "cv",
    order: Annotated[int, typer.Option(help="Order of the differences.")] = 2,
) -> Choices:
    """Graduate by Whittaker-Henderson."""
    return {"method": "whittaker", "smoothing": smoothing, "order": order}


def bands(
    method: Annotated[
        str, typer.Option(help="monotone keeps each band's average; linear joins the midpoints.")
    ] = "monotone",
) -> Choices:
    """Spread age bands over single ages."""
    return {"method": method}


def _graduate(
    choices: Choices,
    file: Annotated[
        Path, typer.Argument(help="age (or a band) and rate; perhaps sex and exposure.")
    ],
    log: Annotated[bool, typer.Option("--log", help="Fit the rates' logarithms.")] = False,
    table: Annotated[
        bool, typer.Option("--table", help="Print the graduated rate at every whole age.")
    ] = False,
    first_age: Annotated[int | None, typer.Option(help="That table's first age.")] = None,
    last_age: Annotated[int | None, typer.Option(help="That table's last age.")] = None,
    step: Annotated[
        float | None, typer.Option(min=0.001, max=100, help="Years between that table's ages.")
    ] = None,
    open_band_years: Annotated[
        int | None, typer.Option(help="Width of an open last band. Default: the band before's.")
    ] = None,
    intensities: Annotated[
        bool, typer.Option("--intensities", help="The rates are forces, not probabilities.")
    ] = False,
    prevalence: Annotated[
        bool, typer.Option("--prevalence", help="The file has a column for each grade.")
    ] = False,
    column: Annotated[str | None, typer.Option(help="Header of the column of rates.")] = None,
    unit: UnitOption = None,
    mapping: MappingOption = None,
    chart: ChartOption = None,
    details: DetailsOption = False,
    form: FormatOption = Format.TABLE,
) -> None:
    from valuation.api.fits import graduated_table
    from valuation.bases.graduation.settings import RateKind

    span = given(first_age=first_age, last_age=last_age)
    keys = given(**choices, **span, log=log, open_band_years=open_band_years)
    kind = RateKind.INTENSITY if intensities else None
    with as_command():
        source_mapping = mapping_keys(mapping, unit, rate=column)
        graduated = graduated_table(file, keys, kind, prevalence, source_mapping)
    try:
        if step is not None:
            rows = graduated.at_steps_of(step)
        elif table or span or keys["method"] in INTERPOLATIONS:
            rows = graduated.frame
        else:
            rows = _comparison(graduated, details)
    except InputError as error:
        raise error.in_file(str(file)) from None
    if chart is not None:
        from valuation.reports.fit_chart import graduation_chart, save_chart

        save_chart(graduation_chart(graduated.fits), chart)
    _print(graduated, rows, details, form)


def _comparison(graduated: "GraduatedTable", details: bool) -> "pl.DataFrame":
    rows = graduated.comparison()
    return rows if details else rows.drop("residual", "deviation", strict=False)


def _print(graduated: "GraduatedTable", rows: "pl.DataFrame", details: bool, form: Format) -> None:
    from valuation.cli.output import print_frame, print_record, tell, warn

    for label, fit in graduated.fits.items():
        parameters = dict(fit.parameters)
        search = parameters.pop("search", [])
        tell(f"{label}: {fit.method}. {in_words(parameters)}".rstrip())
        tell(f"  {in_words(asdict(fit.diagnostics))}")
        for order in search if isinstance(search, list) else ():
            tell(f"  tried {in_words(order) if isinstance(order, Mapping) else order}")
    for warning in graduated.warnings:
        warn(warning)
    if details and form is Format.JSON:
        result = {"warnings": graduated.warnings, "rows": rows.to_dicts()}
        print_record({**graduated.record(), **result}, form)
    else:
        print_frame(rows, form)


def _command(method: Callable[..., Choices]) -> Callable[..., None]:
    """A command with the method's own options, and those that every graduation takes."""
    own = signature(method).parameters
    _, file, *shared = signature(_graduate).parameters.values()

    def command(**options: Any) -> None:
        _graduate(method(**{name: options.pop(name) for name in own}), **options)

    parameters: list[Parameter] = [file, *own.values(), *shared]
    vars(command)["__signature__"] = Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__name__, command.__doc__ = method.__name__, method.__doc__
    return command


COMMANDS = [_command(method) for method in (kernel, spline, gm, lgm, perks, whittaker, bands)]
