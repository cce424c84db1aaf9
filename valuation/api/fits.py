"""Graduation and estimation. Each takes a file or a frame, with the columns of its command."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from valuation.analysis.verification import verify as verification
from valuation.api.arguments import File, Keys, as_file, layout_of, log_decisions, warn_of
from valuation.bases.dependent_mortality.fit import fit_forms, groups_of
from valuation.bases.graduation.settings import Graduation, RateKind
from valuation.bases.graduation.tables import GraduatedTable, graduate_table, rate_columns
from valuation.bases.likelihood import counts, panel
from valuation.bases.review import expectancies
from valuation.bases.tables import scores
from valuation.errors import InputError
from valuation.intake.basis.population import read_health_table
from valuation.intake.basis.trail import Reader
from valuation.intake.rates import experience
from valuation.intake.rates.tables import read_prevalence
from valuation.intake.spec.toml_file import validate

__all__ = [
    "estimate_intensities",
    "estimate_probabilities",
    "fit_dependent_mortality",
    "fit_panel",
    "grade_scores",
    "graduate",
    "sullivan",
    "verify",
]


def graduate(
    rates: File | pl.DataFrame,
    method: str,
    *,
    intensities: bool = False,
    prevalence: bool = False,
    mapping: Keys = None,
    **keys: object,
) -> GraduatedTable:
    """Graduate `age, rate`, or a `prevalence` table. `keys` are those of a basis's graduation."""
    graduation = validate(Graduation, {"method": method, **keys})
    kind = RateKind.INTENSITY if intensities else RateKind.PROBABILITY
    reader = read_prevalence if prevalence else experience.read_crude_rates
    with _rows(reader, rates, mapping) as frame:
        graduated = graduate_table(frame, graduation, rate_columns(frame), kind)
    warn_of(graduated.warnings)
    return graduated


def fit_dependent_mortality(rates: File | pl.DataFrame, *, mapping: Keys = None) -> pl.DataFrame:
    """Fit each form to `age, general, dependent`: `form`, `sse` and the parameters, best first."""
    rows = []
    with _rows(experience.read_dependent_mortality, rates, mapping) as frame:
        for key, group in groups_of(frame):
            for fit in fit_forms(group):
                rows.append({**key, "form": fit.method, "sse": fit.sse, **fit.mortality.parameters})
                label = " ".join(map(str, [*key.values(), fit.method]))
                warn_of(f"{label}: {warning}" for warning in fit.warnings)
    return pl.DataFrame(rows, infer_schema_length=None)


def estimate_probabilities(
    moves: File | pl.DataFrame, *, confidence: float = 0.95, mapping: Keys = None
) -> pl.DataFrame:
    """From `from, to, count`, stayers included, to each `rate` with its `lower` and `upper`."""
    with _rows(experience.read_transition_counts, moves, mapping) as frame:
        estimates = counts.estimate_probabilities(frame, confidence)
    warn_of(estimates.warnings)
    return estimates.frame


def estimate_intensities(
    moves: File | pl.DataFrame, *, confidence: float = 0.95, mapping: Keys = None
) -> pl.DataFrame:
    """From `from, to, count, exposure` to each `rate` with its `lower` and `upper`."""
    with _rows(experience.read_exposures, moves, mapping) as frame:
        estimates = counts.estimate_intensities(frame, confidence)
    warn_of(estimates.warnings)
    return estimates.frame


def fit_panel(
    histories: File | pl.DataFrame, *, mapping: Keys = None, **keys: object
) -> panel.PanelFit:
    """Intensities from `id, time, state`.

    `keys` are `transitions`, `dead`, `exact_death`, `age_effect` and `confidence`.
    """
    model = validate(panel.PanelModel, keys)
    with _rows(experience.read_histories, histories, mapping) as frame:
        fit = panel.fit_panel(frame, model)
    warn_of(fit.warnings)
    return fit


def grade_scores(
    assessed: File | pl.DataFrame,
    *,
    scale: File | pl.DataFrame | None = None,
    prevalence: bool = False,
    mapping: Keys = None,
) -> pl.DataFrame:
    """The `state` of each `score`, or else the grades' `prevalence`. The default scale is BVD."""
    bands = scores.BVD
    if scale is not None:
        with _rows(experience.read_scale, scale, None) as frame:
            bands = scores.Scale.of(frame)
    with _rows(experience.read_scores, assessed, mapping) as frame:
        graded = scores.grade(frame, bands)
        return scores.prevalence(graded, bands) if prevalence else graded.drop("line")


def sullivan(
    table: File | pl.DataFrame, *, closed: bool = False, mapping: Keys = None
) -> pl.DataFrame:
    """Sullivan's expectancies from `age, qx, prevalence`. The last age is open unless `closed`."""
    with _rows(read_health_table, table, mapping) as frame:
        return expectancies.sullivan(frame, open_ended=not closed)


def verify() -> pl.DataFrame:
    """The published figures, recomputed: `case`, `published`, `computed` and `status`."""
    return verification.as_frame(verification.verify())


@contextmanager
def _rows(reader: Reader, source: File | pl.DataFrame, mapping: Keys) -> Iterator[pl.DataFrame]:
    """The checked rows. A fault found while they are in use is placed in their source."""
    with as_file(source) as file:
        table = reader(Path(file), layout_of(mapping))
        log_decisions(table.decisions)
        try:
            yield table.frame
        except InputError as error:
            raise error.in_file(str(file)) from None
