"""`valuation fit counts`, `exposures`, `panel` and `grades`."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.fit.options import (
    ConfidenceOption,
    DetailsOption,
    MappingOption,
    as_command,
    in_words,
)
from valuation.cli.options import Format, FormatOption
from valuation.errors import InputError


def counts(
    file: Annotated[Path, typer.Argument(help="from, to and count; perhaps sex and age.")],
    confidence: ConfidenceOption = 0.95,
    mapping: MappingOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Estimate probabilities from transition counts."""
    from valuation.api.fits import estimate_probabilities
    from valuation.cli.output import print_frame

    with as_command():
        print_frame(estimate_probabilities(file, confidence=confidence, mapping=mapping), form)


def exposures(
    file: Annotated[
        Path, typer.Argument(help="from, to, count and exposure in years; perhaps sex and age.")
    ],
    confidence: ConfidenceOption = 0.95,
    mapping: MappingOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Estimate intensities from transitions and exposures."""
    from valuation.api.fits import estimate_intensities
    from valuation.cli.output import print_frame

    with as_command():
        print_frame(estimate_intensities(file, confidence=confidence, mapping=mapping), form)


def panel(
    file: Annotated[Path, typer.Argument(help="id, state, and time in years, a date or age.")],
    allow: Annotated[
        list[str] | None,
        typer.Option(metavar="FROM:TO,...", help="The transitions. Default: the moves seen."),
    ] = None,
    dead: Annotated[str | None, typer.Option(help="The state of death.")] = None,
    exact_death: Annotated[
        bool, typer.Option(help="Whether a death's time is exact, or that of the next survey.")
    ] = True,
    age_effect: Annotated[
        bool, typer.Option("--age-effect", help="Make each intensity log-linear in age.")
    ] = False,
    ages: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="FIRST LAST", help="Print the intensities at each of these ages."),
    ] = None,
    confidence: ConfidenceOption = 0.95,
    mapping: MappingOption = None,
    details: DetailsOption = False,
    form: FormatOption = Format.TABLE,
) -> None:
    """Estimate intensities from panel histories."""
    from valuation.api.fits import fit_panel
    from valuation.bases.derivation import OLDEST_AGE
    from valuation.cli.output import print_frame, print_record, tell

    if ages is not None and not 0 <= ages[0] <= ages[1] <= OLDEST_AGE:
        raise InputError.of("--ages is not a range of ages", "Write it as --ages 60 100")
    with as_command():
        fit = fit_panel(
            file,
            mapping=mapping,
            transitions=_transitions(allow) if allow else None,
            dead=dead,
            exact_death=exact_death,
            age_effect=age_effect,
            confidence=confidence,
        )
    tell(in_words(fit.diagnostics))
    rows = fit.frame if ages is None else fit.table(range(ages[0], ages[1] + 1))
    if details and form is Format.JSON:
        print_record({**fit.record(), "warnings": fit.warnings, "rows": rows.to_dicts()}, form)
    else:
        print_frame(rows, form)


def _transitions(lists: list[str]) -> dict[str, list[str]]:
    transitions: dict[str, list[str]] = {}
    for pair in ",".join(lists).split(","):
        source, _, target = map(str.strip, pair.partition(":"))
        if not source or not target:
            raise InputError.of(
                "this is not a transition", "Write --allow active:sick,sick:dead", value=pair
            )
        transitions.setdefault(source, []).append(target)
    return transitions


def grades(
    file: Annotated[Path, typer.Argument(help="score; perhaps id, sex, age and weight.")],
    scale: Annotated[
        str, typer.Option(help="bvd, or a file of bands: state, lowest, highest.")
    ] = "bvd",
    prevalence: Annotated[
        bool, typer.Option("--prevalence", help="Print each grade's share by sex and age.")
    ] = False,
    mapping: MappingOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Give each assessment score its grade."""
    from valuation.api.fits import grade_scores
    from valuation.cli.output import print_frame

    bands = None if scale.lower() == "bvd" else scale
    with as_command():
        print_frame(grade_scores(file, scale=bands, prevalence=prevalence, mapping=mapping), form)
