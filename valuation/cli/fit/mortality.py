"""`valuation fit dependent-mortality` and `valuation fit presets`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from valuation.cli.fit.options import (
    ChartOption,
    DetailsOption,
    MappingOption,
    UnitOption,
    in_words,
    reading,
    warn_of,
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

    from valuation.bases.dependent_mortality.fit import fit_forms, groups_of
    from valuation.cli.output import print_frame, tell
    from valuation.intake.rates.experience import read_dependent_mortality

    rows, drawn = [], {}
    with reading(read_dependent_mortality, file, mapping, unit) as frame:
        for key, group in groups_of(frame):
            fits = fit_forms(group)
            drawn[" ".join(map(str, key.values())) or "Mortality of dependants"] = (group, fits)
            for fit in fits:
                label = " ".join(map(str, [*key.values(), fit.method]))
                if details or form is Format.TABLE:
                    rows.append(key | _in_detail(fit, form))
                else:
                    rows.append(key | {"form": fit.method, "sse": fit.sse})
                    tell(f"{label}: {in_words(fit.mortality.parameters)}")
                warn_of(f"{label}: {warning}" for warning in fit.warnings)
    if chart is not None:
        from valuation.reports.fit_chart import forms_chart, save_chart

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
