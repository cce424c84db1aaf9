"""`valuation fit incidence|intensities|sullivan`: the steps of a basis, on their own."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.fit.options import MappingOption, UnitOption, as_command, given, mapping_keys
from valuation.cli.inputs.basis import AgesOption, SexOption, print_transitions
from valuation.cli.options import Format, FormatOption
from valuation.errors import Fault, InputError

REPAIR_HELP = "For a negative intensity in the logarithm: nearest, zeroing or weighted."


def incidence(
    prevalence: Annotated[str, typer.Argument(help="A prevalence table, or builtin:NAME.")],
    mortality: Annotated[str, typer.Option(help="A mortality table, or builtin:NAME.")],
    method: Annotated[str, typer.Option(help="pitacco, pociello or rickayzen-walsh.")] = "pitacco",
    loading: Annotated[
        list[str] | None, typer.Option(metavar="FROM.TO=SHARE", help="Repeatable.")
    ] = None,
    recovery: Annotated[
        list[str] | None, typer.Option(metavar="GRADE=RATE", help="Repeatable.")
    ] = None,
    preset: Annotated[
        list[str] | None,
        typer.Option(metavar="GRADE=NAME", help="Mortality of dependants. Repeatable."),
    ] = None,
    deterioration: Annotated[
        float, typer.Option(help="F: grade i worsens at F^i times the incidence.")
    ] = 1.0,
    fitted: Annotated[
        bool, typer.Option("--fitted", help="Fit a logistic incidence (rickayzen-walsh).")
    ] = False,
    first_age: Annotated[int | None, typer.Option(help="The first age derived.")] = None,
    last_age: Annotated[int | None, typer.Option(help="Later ages follow from this one.")] = None,
    limiting_age: Annotated[int | None, typer.Option(help="Where the rates stop.")] = None,
    repair: Annotated[str, typer.Option(help=REPAIR_HELP)] = "nearest",
    sex: SexOption = None,
    ages: AgesOption = None,
    mapping: MappingOption = None,
    unit: UnitOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Derive transitions from prevalence and mortality, without storing them."""
    from valuation.api.inputs import build_basis, implied_prevalence
    from valuation.cli.output import notices_printed, tell

    section = {
        "table": prevalence,
        "method": method,
        "incidence": "fitted" if fitted else "solved",
        "deterioration": deterioration,
        "first_age": first_age,
        "last_age": last_age,
        "repair": repair,
        "mapping": mapping and str(mapping),
        "unit": unit,
    }
    settings = {
        "name": "incidence",
        "limiting_age": limiting_age,
        "interest": {"rate": 0},
        "mortality": {"table": mortality},
        "prevalence": given(**section),
        "loadings": _assignments("--loading", loading),
        "recovery": _assignments("--recovery", recovery),
        "dependent_mortality": _assignments("--preset", preset),
    }
    with notices_printed():
        basis = build_basis(settings)
    miss = implied_prevalence(basis)["difference"].fill_null(0).abs().to_numpy().max()
    tell(f"The rates give back the prevalence to within {max(miss, 1e-9):.9f}.")
    print_transitions(basis, form, sex, ages)


def intensities(
    file: Annotated[Path, typer.Argument(help="Probabilities: [sex], age, from, to, rate.")],
    repair: Annotated[str, typer.Option("--repair", "--method", help=REPAIR_HELP)] = "nearest",
    years: Annotated[int, typer.Option(help="The years that each matrix spans.")] = 1,
    age: Annotated[int | None, typer.Option(help="For a file with no age column.")] = None,
    mapping: MappingOption = None,
    unit: UnitOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Turn transition probabilities into valid intensities, with the distance of any repair."""
    from valuation.api.fits import intensities_of
    from valuation.cli.output import print_frame

    try:
        with as_command():
            found = intensities_of(file, repair, years, age, mapping_keys(mapping, unit))
    except InputError as error:
        raise InputError(map(_with_age_option, error.faults), error.count) from None
    print_frame(found, form)


def sullivan(
    file: Annotated[Path, typer.Argument(help="At each age: [sex], age, qx, prevalence.")],
    closed: Annotated[
        bool, typer.Option("--closed", help="The last age is one year, not all later ones.")
    ] = False,
    mapping: MappingOption = None,
    unit: UnitOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Give healthy and dependent life expectancies, by Sullivan's method."""
    from valuation.api import fits
    from valuation.cli.output import print_frame

    with as_command():
        print_frame(fits.sullivan(file, closed=closed, mapping=mapping_keys(mapping, unit)), form)


def _with_age_option(fault: Fault) -> Fault:
    ageless = fault.column == "age" and fault.problem.startswith("this column is missing")
    return replace(fault, remedy=f"{fault.remedy}; or give --age") if ageless else fault


def _assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals or key in pairs:
            remedy = "Write each once, with an equals sign, as in --loading grade1.dead=0.10"
            raise InputError.of(f"{option} is not understood", remedy, value=text)
        pairs[key] = value
    return pairs
