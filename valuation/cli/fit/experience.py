"""`valuation fit counts`, `exposures`, `panel` and `grades`."""

from pathlib import Path
from typing import Annotated

import typer

from valuation.cli.fit.options import (
    ConfidenceOption,
    DetailsOption,
    MappingOption,
    in_words,
    reading,
    settings,
    warn_of,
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
    from valuation.bases.likelihood.counts import estimate_probabilities
    from valuation.cli.output import print_frame
    from valuation.intake.rates.experience import read_transition_counts

    with reading(read_transition_counts, file, mapping) as frame:
        estimates = estimate_probabilities(frame, confidence)
    warn_of(estimates.warnings)
    print_frame(estimates.frame, form)


def exposures(
    file: Annotated[
        Path, typer.Argument(help="from, to, count and exposure in years; perhaps sex and age.")
    ],
    confidence: ConfidenceOption = 0.95,
    mapping: MappingOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Estimate intensities from transitions and exposures."""
    from valuation.bases.likelihood.counts import estimate_intensities
    from valuation.cli.output import print_frame
    from valuation.intake.rates.experience import read_exposures

    with reading(read_exposures, file, mapping) as frame:
        estimates = estimate_intensities(frame, confidence)
    warn_of(estimates.warnings)
    print_frame(estimates.frame, form)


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
    from valuation.bases.derivation import OLDEST_AGE
    from valuation.bases.likelihood.panel import PanelModel, fit_panel
    from valuation.cli.output import print_frame, print_record, tell
    from valuation.intake.rates.experience import read_histories

    if ages is not None and not 0 <= ages[0] <= ages[1] <= OLDEST_AGE:
        raise InputError.of("--ages is not a range of ages", "Write it as --ages 60 100")
    model = settings(
        PanelModel,
        {
            "transitions": _transitions(allow) if allow else None,
            "dead": dead,
            "exact_death": exact_death,
            "age_effect": age_effect,
            "confidence": confidence,
        },
    )
    with reading(read_histories, file, mapping) as frame:
        fit = fit_panel(frame, model)
    tell(in_words(fit.diagnostics))
    warn_of(fit.warnings)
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
    from valuation.bases.tables import scores
    from valuation.cli.output import print_frame
    from valuation.intake.rates.experience import read_scale, read_scores

    bands = scores.BVD
    if scale.lower() != "bvd":
        with reading(read_scale, Path(scale), None) as frame:
            bands = scores.Scale.of(frame)
    with reading(read_scores, file, mapping) as frame:
        graded = scores.grade(frame, bands)
        print_frame(scores.prevalence(graded, bands) if prevalence else graded.drop("line"), form)
