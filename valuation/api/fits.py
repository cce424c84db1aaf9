"""Graduation and estimation. Each takes a file or a frame, with the columns of its command."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from valuation.api.arguments import File, Keys, rows_of
from valuation.api.notices import warn_of
from valuation.bases.dependent_mortality.fit import FormFit, fit_forms, groups_of
from valuation.bases.graduation.settings import Graduation, RateKind
from valuation.bases.graduation.tables import GraduatedTable, graduate_table, rate_columns
from valuation.bases.likelihood import counts, panel
from valuation.bases.review import expectancies
from valuation.bases.review.audit import repair_summary
from valuation.bases.review.tabulation import listed_intensities
from valuation.bases.tables import scores
from valuation.bases.transitions.derive import from_probabilities
from valuation.intake.basis.population import read_health_table
from valuation.intake.basis.rates import states_in
from valuation.intake.basis.settings import ProbabilitiesSection
from valuation.intake.rates import experience
from valuation.intake.rates.tables import read_prevalence, read_transition_rates
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.tables import Table
from valuation.intake.text.toml_file import validate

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
    kind = RateKind.INTENSITY if intensities else RateKind.PROBABILITY
    graduated = graduated_table(rates, {"method": method, **keys}, kind, prevalence, mapping)
    warn_of(graduated.warnings)
    return graduated


def graduated_table(
    rates: File | pl.DataFrame,
    keys: Mapping[str, object],
    kind: RateKind | None,
    prevalence: bool,
    mapping: Keys,
) -> GraduatedTable:
    """The work of `graduate`. With no `kind`, the rates are probabilities unless one is above 1."""
    graduation = validate(Graduation, keys)
    reader = read_prevalence if prevalence else experience.read_crude_rates
    with rows_of(reader, rates, mapping) as frame:
        if kind is None and not prevalence and (frame["rate"] > 1).any():
            warn_of(["some rates are above 1, so all are taken for intensities; see also --unit"])
            kind = RateKind.INTENSITY
        return graduate_table(frame, graduation, rate_columns(frame), kind or RateKind.PROBABILITY)


def fit_dependent_mortality(rates: File | pl.DataFrame, *, mapping: Keys = None) -> pl.DataFrame:
    """Fit each form to `age, general, dependent`: `form`, `sse` and the parameters, best first."""
    rankings = rank_forms(rates, mapping)
    warn_of(warning for ranking in rankings for warning in ranking.warnings)
    rows = [
        {**ranking.key, "form": fit.method, "sse": fit.sse, **fit.mortality.parameters}
        for ranking in rankings
        for fit in ranking.fits
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


@dataclass(frozen=True, eq=False)
class Ranking:
    """The forms fitted to the `rates` of one sex and state, which `key` names; the best first."""

    key: dict[str, str]
    rates: pl.DataFrame
    fits: list[FormFit]

    def label(self, *more: str) -> str:
        """The sex and state, and any further words."""
        return " ".join(map(str, [*self.key.values(), *more]))

    @property
    def warnings(self) -> list[str]:
        """Each fit's warnings, after its label."""
        return [f"{self.label(fit.method)}: {line}" for fit in self.fits for line in fit.warnings]


def rank_forms(rates: File | pl.DataFrame, mapping: Keys) -> list[Ranking]:
    """The work of `fit_dependent_mortality`."""
    with rows_of(experience.read_dependent_mortality, rates, mapping) as frame:
        return [Ranking(key, group, fit_forms(group)) for key, group in groups_of(frame)]


def estimate_probabilities(
    moves: File | pl.DataFrame, *, confidence: float = 0.95, mapping: Keys = None
) -> pl.DataFrame:
    """From `from, to, count`, stayers included, to each `rate` with its `lower` and `upper`."""
    with rows_of(experience.read_transition_counts, moves, mapping) as frame:
        estimates = counts.estimate_probabilities(frame, confidence)
    warn_of(estimates.warnings)
    return estimates.frame


def estimate_intensities(
    moves: File | pl.DataFrame, *, confidence: float = 0.95, mapping: Keys = None
) -> pl.DataFrame:
    """From `from, to, count, exposure` to each `rate` with its `lower` and `upper`."""
    with rows_of(experience.read_exposures, moves, mapping) as frame:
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
    with rows_of(experience.read_histories, histories, mapping) as frame:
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
        with rows_of(experience.read_scale, scale, None) as frame:
            bands = scores.Scale.of(frame)
    with rows_of(experience.read_scores, assessed, mapping) as frame:
        graded = scores.grade(frame, bands)
        return scores.prevalence(graded, bands) if prevalence else graded.drop("line")


def intensities_of(
    file: Path, repair: str, years: int, age: int | None, mapping: Keys
) -> pl.DataFrame:
    """Valid intensities for probabilities over some `years`. A file may be all of one `age`."""

    def read(path: Path, mapping: SourceMapping) -> Table:
        constants = mapping.constants | ({} if age is None else {"age": age})
        return read_transition_rates(path, mapping.model_copy(update={"constants": constants}))

    section = validate(ProbabilitiesSection, {"table": str(file), "repair": repair, "years": years})
    with rows_of(read, file, mapping) as rates:
        derived = from_probabilities(rates, states_in(rates), repair=section.repair, years=years)
    warn_of(filter(None, [repair_summary(derived.repairs)]))
    return listed_intensities(derived, rates)


def sullivan(
    table: File | pl.DataFrame, *, closed: bool = False, mapping: Keys = None
) -> pl.DataFrame:
    """Sullivan's expectancies from `age, qx, prevalence`. The last age is open unless `closed`."""
    with rows_of(read_health_table, table, mapping) as frame:
        return expectancies.sullivan(frame, open_ended=not closed)


def verify() -> pl.DataFrame:
    """The published figures, recomputed: `case`, `published`, `computed` and `status`."""
    # Imported here, so that a fit need not wait for the engine.
    from valuation.analysis.verification import verify as verification

    return verification.as_frame(verification.verify())
