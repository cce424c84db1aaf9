"""`valuation basis`: store, show, check and compare technical bases."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from valuation.cli.options import DatabaseOption, Format, FormatOption
from valuation.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from valuation.model.basis import Basis

app = typer.Typer(help="Store, show, check and compare technical bases.", no_args_is_help=True)


class Sex(StrEnum):
    """The values of `--sex`."""

    MALE = "male"
    FEMALE = "female"


class Review(StrEnum):
    """What `basis check` shows."""

    EXPECTANCIES = "expectancies"
    SULLIVAN = "sullivan"
    PREVALENCE = "prevalence"
    REPAIRS = "repairs"
    SOURCES = "sources"
    ADJUSTMENTS = "adjustments"


NameArgument = Annotated[
    str, typer.Argument(help="A stored basis, as NAME or NAME@VERSION; or a .toml file.")
]
VersionOption = Annotated[int | None, typer.Option(help="Default: the one loaded last.")]
SexOption = Annotated[Sex | None, typer.Option(case_sensitive=False, help="Only this sex.")]
AgesOption = Annotated[list[int] | None, typer.Option("--age", help="Only this age. Repeatable.")]
YEAR_HELP = "Calendar year, where rates change. Default: the base year"


@app.command()
def load(
    file: Annotated[Path, typer.Argument(help="The basis file (TOML).")],
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Derive the transitions of a basis file, and store them as a version."""
    from valuation.api.databases import open_database
    from valuation.api.versions import load_basis, stored_basis
    from valuation.cli.output import notices_printed, print_record, tell

    with open_database(db) as database, notices_printed():
        saved = load_basis(database, file)
        basis = stored_basis(database, saved.name, saved.version)
    if not saved.is_new:
        tell(f"Nothing has changed: this is {saved}.")
    record = {
        "name": saved.name,
        "version": saved.version,
        "new": saved.is_new,
        "time": basis.time.value,
        "states": ", ".join(basis.states.names),
        "first_age": int(basis.transitions.whole_ages[0]),
        "limiting_age": basis.limiting_age,
        "repairs": len(basis.provenance.repairs),
    }
    if parents := basis.provenance.parents:
        record["extends"] = str(parents[0])
    if adjustments := basis.provenance.adjustments:
        record["adjustments"] = len(adjustments)
    print_record(record, form)


@app.command()
def table(
    name: NameArgument,
    version: VersionOption = None,
    sex: SexOption = None,
    ages: AgesOption = None,
    year: Annotated[str | None, typer.Option(help=f"{YEAR_HELP}. Or `all`.")] = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Show the one-year probabilities and the intensities."""
    if year not in (None, "all") and not (str(year).isdecimal() and len(str(year)) == 4):
        raise InputError.of("--year is not a year", "Give one such as 2026, or all", value=year)
    print_transitions(_basis(name, version, db), form, sex, ages, year)


@app.command("list")
def list_(db: DatabaseOption = None, form: FormatOption = Format.TABLE) -> None:
    """List the stored versions."""
    from valuation.api.databases import open_database
    from valuation.api.versions import list_bases
    from valuation.cli.output import print_frame

    with open_database(db) as database:
        print_frame(list_bases(database), form)


@app.command()
def builtins(form: FormatOption = Format.TABLE) -> None:
    """List the tables that a basis file can name as builtin:NAME."""
    import polars as pl

    from valuation.bases.tables.builtin import BUILTINS
    from valuation.cli.output import print_frame, tell

    rows = [
        (each.name, each.role, ", ".join(each.aliases), each.last_observed, each.citation)
        for each in BUILTINS
    ]
    columns = ["name", "role", "aliases", "last_observed", "source"]
    print_frame(pl.DataFrame(rows, schema=columns, orient="row"), form)
    tell("These are copies: check a table against its official publication before booking on it.")


@app.command()
def check(
    name: NameArgument,
    show: Annotated[Review, typer.Option(help="Which check.")] = Review.EXPECTANCIES,
    version: VersionOption = None,
    sex: SexOption = None,
    ages: AgesOption = None,
    year: Annotated[int | None, typer.Option(min=1700, max=2300, help=f"{YEAR_HELP}.")] = None,
    state: Annotated[str | None, typer.Option(help="The state now. Default: the first.")] = None,
    dependent: Annotated[
        list[str] | None,
        typer.Option(help="A state of dependency. Repeatable. Default: all but the first."),
    ] = None,
    duration: Annotated[
        float, typer.Option(help="The years that a claim in --state has lasted so far.")
    ] = 0.0,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Show expectancies and the lifetime chance of dependency, or another check."""
    from valuation.api import inputs
    from valuation.bases.review import audit
    from valuation.bases.review.tabulation import reference_year
    from valuation.cli.output import notices_printed, print_frame

    basis = _basis(name, version, db)
    year = _told_year(basis, year or reference_year(basis))
    if show is Review.SOURCES:
        print_frame(audit.source_table(basis.provenance), form)
        return
    if show is Review.ADJUSTMENTS:
        print_frame(audit.adjustment_table(basis.provenance.adjustments), form)
        return
    if show is Review.REPAIRS:
        frame = audit.repair_table(basis.provenance.repairs)
    elif show is Review.EXPECTANCIES:
        whole = basis.transitions.whole_ages.tolist()
        ages = ages or [age for age in whole if age % 5 == 0 or age == whole[0]]
        with notices_printed():
            frame = inputs.expectancies(
                basis, ages, year=year, state=state, dependent=dependent, duration=duration
            )
    else:
        by_sullivan = show is Review.SULLIVAN
        found = inputs.population_expectancies if by_sullivan else inputs.implied_prevalence
        frame = found(basis, year)
    print_frame(_chosen(frame, sex, ages), form)


@app.command()
def diff(
    before: NameArgument,
    after: Annotated[
        str | None,
        typer.Argument(help="The other. Default: compare the first with its previous version."),
    ] = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Show what differs between two bases, or two versions of one."""
    from valuation.api.databases import open_database
    from valuation.api.inputs import compare_bases
    from valuation.api.versions import with_version_before
    from valuation.cli.output import print_frame, tell

    if after is None:
        with open_database(db) as database:
            before, after = with_version_before(database, before)
    changes = compare_bases(_basis(before, None, db), _basis(after, None, db))
    if changes.is_empty():
        tell("The two bases are the same.")
    print_frame(changes, form, f"From {before} to {after}; each rate at its greatest change")


def print_transitions(
    basis: "Basis",
    form: Format,
    sex: Sex | None = None,
    ages: list[int] | None = None,
    year: str | None = None,
) -> None:
    """Print a basis's rates. A table for the eye leaves out the moves that never happen."""
    from valuation.bases.review.tabulation import possible_moves, reference_year, transition_table
    from valuation.cli.output import print_frame

    shown = None if year == "all" else _told_year(basis, int(year or reference_year(basis) or 0))
    frame = transition_table(basis.transitions, None if shown is None else [shown])
    print_frame(_chosen(possible_moves(frame) if form is Format.TABLE else frame, sex, ages), form)


def _basis(name: str, version: int | None, db: str | None) -> "Basis":
    if name.lower().endswith(".toml"):
        from valuation.api.inputs import tell_of_basis
        from valuation.api.named import basis_named
        from valuation.cli.output import notices_printed

        basis = basis_named(name, db)
        with notices_printed():
            tell_of_basis(basis)
        return basis
    from valuation.api.databases import open_database
    from valuation.api.versions import stored_basis

    with open_database(db) as database:
        return stored_basis(database, name, version)


def _told_year(basis: "Basis", year: int | None) -> int | None:
    from valuation.cli.output import tell

    if basis.transitions.first_year is None:
        return None
    tell(f"The rates change by calendar year. These are for {year}; --year gives another.")
    return year


def _chosen(frame: "pl.DataFrame", sex: Sex | None, ages: list[int] | None) -> "pl.DataFrame":
    import polars as pl

    rows = frame
    if sex is not None:
        rows = rows.filter(pl.col("sex").fill_null(sex.value) == sex.value)
    if ages:
        rows = rows.filter(pl.any_horizontal(pl.col("age") == age for age in ages))
    if rows.is_empty() and not frame.is_empty():
        raise InputError.of("there are no rows for that sex and age", "Leave out --sex or --age")
    return rows
