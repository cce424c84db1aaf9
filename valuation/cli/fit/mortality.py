"""`valuation fit dependent-mortality` and `valuation fit presets`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from valuation.cli.fit.options import (
    ChartOption,
    DetailsOption,
    MappingOption,
    UnitOption,
    as_command,
    in_words,
    mapping_keys,
)
from valuation.cli.options import Format, FormatOption

if TYPE_CHECKING:
    from valuation.bases.dependent_mortality.fit import FormFit


def dependent_mortality(
    file: Annotated[
        Path, typer.Argument(help="age, general and dependent; perhaps sex, state and exposure.")
    ],
    unit: UnitOption = None,
    mapping: MappingOption = None,
    chart: ChartOption = None,
    details: DetailsOption = False,
    form: FormatOption = Format.TABLE,
) -> None:
    """Fit and rank the forms of dependants' mortality."""
    import polars as pl

    from valuation.api.fits import rank_forms
    from valuation.cli.output import print_frame, tell, warn

    with as_command():
        rankings = rank_forms(file, mapping_keys(mapping, unit))
    rows = []
    for ranking in rankings:
        for fit in ranking.fits:
            if details or form is Format.TABLE:
                rows.append(ranking.key | _in_detail(fit, form))
            else:
                rows.append(ranking.key | {"form": fit.method, "sse": fit.sse})
                tell(f"{ranking.label(fit.method)}: {in_words(fit.mortality.parameters)}")
        for warning in ranking.warnings:
            warn(warning)
    if chart is not None:
        from valuation.reports.fit_chart import forms_chart, save_chart

        drawn = {
            one.label() or "Mortality of dependants": (one.rates, one.fits) for one in rankings
        }
        save_chart(forms_chart(drawn), chart)
    print_frame(pl.DataFrame(rows, infer_schema_length=None), form)


def _in_detail(fit: "FormFit", form: Format) -> dict[str, object]:
    """For programs, a column a parameter; for people, the parameters in words."""
    measures: dict[str, object] = {
        "form": fit.method,
        "sse": fit.sse,
        "theil": fit.theil,
        "aic": fit.aic,
    }
    parameters = fit.mortality.parameters
    if form is Format.TABLE:
        return measures | {"parameters": in_words(parameters)}
    return {**measures, **parameters}


def presets(form: FormatOption = Format.TABLE) -> None:
    """List published forms of dependants' mortality."""
    import polars as pl

    from valuation.bases.dependent_mortality.presets import PRESETS
    from valuation.cli.output import print_frame

    rows = [
        {
            "preset": name,
            "form": preset.male.form.value,
            "male": in_words(preset.male.parameters),
            "female": in_words(preset.female.parameters),
            "source": preset.citation,
            "caution": preset.caution,
        }
        for name, preset in PRESETS.items()
    ]
    print_frame(pl.DataFrame(rows), form)
